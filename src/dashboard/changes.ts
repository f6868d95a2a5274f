// What the routes under /api do that change something. `Admin`, the producer and the outbox check the input.
import { from, lastValueFrom, mergeMap, toArray } from 'rxjs';
import { show } from '../common/checks.js';
import {
  type AdminResult,
  InvalidInputError,
  type JobOptions,
  type JobSelection,
  JobTooBigError,
  Producer,
} from '../jobs/index.js';
import { checkNameAsTube, messageOf, readJson } from '../jobs/internal/index.js';
import type { Outbox } from '../outbox/index.js';
import { HttpError, type HttpReply, json } from './http-reply.js';
import { invalid } from './options.js';
import { required } from './outbox-access.js';
import { isStamped, type Queue, serverNames } from './reads.js';
import type { ChangeView, DependantsView, JobRef, OutboxRef } from './views.js';

type RequestBody = Record<string, unknown>;
type OutboxChange = 'retry' | 'remove' | 'cancel';

/** How many of the outbox's jobs are changed at once. Each may need one of the application's connections. */
const AT_ONCE = 4;
const MAX_DEPENDANTS = 20;

const changeView = (result: AdminResult): ChangeView => ({ ...result, unreachable: serverNames(result.unreachable) });

function isOutboxRef(job: unknown): job is OutboxRef {
  const { outboxId, created = 0 } = Object(job) as RequestBody;
  return typeof outboxId === 'string' && typeof created === 'number';
}

const namesJob = (job: unknown): job is string | number => ['string', 'number'].includes(typeof job) || isStamped(job);

/** Takes exactly one way to select, so that a mistake can never widen to a whole tube. */
function selectionOf(body: RequestBody): JobSelection {
  const { jobs, tube, all } = body;
  if (Object.keys(body).length === 1) {
    if (Array.isArray(jobs) && jobs.every(namesJob)) return jobs;
    if (typeof tube === 'string') return { tube };
    if (all === true) return { all };
  }
  throw new HttpError(400, 'The body must be one of {"jobs": ["42@host:port"]}, {"tube": "name"} and {"all": true}.');
}

async function changeRecord(outbox: Outbox, change: OutboxChange, { outboxId, created }: OutboxRef): Promise<boolean> {
  const isSame = created === undefined || (await outbox.get(outboxId))?.createdAt?.getTime() === created;
  return isSame && outbox[change](outboxId);
}

/** One that fails holds up no other. */
async function changeRecords(outbox: Outbox, change: OutboxChange, jobs: readonly OutboxRef[]): Promise<ChangeView> {
  const tryOn = async (job: OutboxRef): Promise<[string, boolean | string]> => [
    job.outboxId,
    await changeRecord(outbox, change, job).catch(messageOf),
  ];
  const results = await lastValueFrom(from(jobs).pipe(mergeMap(tryOn, AT_ONCE), toArray()));
  return {
    count: results.filter(([, result]) => result === true).length,
    missing: results.flatMap(([id, result]) => (result === false ? id : [])),
    unreachable: [],
    problems: [...new Set(results.flatMap(([, result]) => (typeof result === 'string' ? result : [])))],
  };
}

/** A request names jobs of the outbox, or else jobs on the servers. */
const changeJobs =
  (change: OutboxChange) =>
  async ({ admin, outbox }: Queue, body: RequestBody): Promise<ChangeView> => {
    const { jobs } = body;
    if (Array.isArray(jobs) && jobs.length > 0 && jobs.every(isOutboxRef) && Object.keys(body).length === 1)
      return changeRecords(required(outbox).outbox, change, jobs);
    return changeView(await admin[change](selectionOf(body)));
  };

/** It changes nothing, but is asked only ahead of a change, and its ids may be too long for an address. */
async function dependantsView({ outbox }: Queue, { ids }: RequestBody): Promise<DependantsView> {
  if (!Array.isArray(ids)) throw invalid('ids', 'an array');
  const found = await required(outbox).read(({ inspector }) => inspector.dependants(ids as string[], MAX_DEPENDANTS));
  return { ids: found.slice(0, MAX_DEPENDANTS), more: found.length > MAX_DEPENDANTS };
}

/** What a POST can do, by name. */
export const changes: Readonly<Record<string, (queue: Queue, body: RequestBody) => Promise<unknown>>> = {
  retry: changeJobs('retry'),
  remove: changeJobs('remove'),
  cancel: changeJobs('cancel'),
  dependants: dependantsView,
  promote: async ({ admin }, body) => changeView(await admin.promote(selectionOf(body))),
  pause: async ({ admin }, { tube, seconds }) => changeView(await admin.pause(tube as string, seconds as number)),
  resume: async ({ admin }, { tube }) => changeView(await admin.resume(tube as string)),
  unsubscribe: async ({ admin }, { event, group }) =>
    changeView(await admin.unsubscribe(event as string, group as string)),
  trigger: ({ admin }, { id }) => admin.trigger(id as string),
};

const ENQUEUE_KEYS = ['name', 'args', 'tube', 'delay', 'pri', 'outbox'];

/** They come as text, since a browser or the app's body parser would round large integers. */
function readArgs(text: unknown): unknown {
  if (text === undefined) return undefined;
  if (typeof text !== 'string') throw invalid('args', 'a string that holds JSON');
  try {
    return readJson(text);
  } catch (cause) {
    throw new InvalidInputError('args', `args is not JSON: ${messageOf(cause)}`, { cause });
  }
}

/** The producer lives for one job, so that the dashboard has nothing to close. */
async function enqueue(queue: Queue, { name, args, outbox, ...options }: RequestBody): Promise<JobRef> {
  const [value, settings] = [readArgs(args), queue.admin.clientOptions()];
  checkNameAsTube(name, options.tube ?? settings.codec?.defaults?.tube, 'fill in the tube');
  if (outbox === true)
    return { outboxId: (await required(queue.outbox).outbox.enqueue(name as string, value, options as JobOptions)).id };
  const producer = new Producer(settings);
  try {
    return await producer.enqueue(name as string, value, options as JobOptions);
  } finally {
    await producer.close();
  }
}

/** Answers with what names the job, or with an error and the `field` that is at fault. */
export async function enqueueReply(queue: Queue, body: RequestBody): Promise<HttpReply> {
  const unknown = Object.keys(body).find((key) => !ENQUEUE_KEYS.includes(key));
  if (unknown !== undefined)
    throw new HttpError(400, `The key ${show(unknown)} is unknown. Use ${ENQUEUE_KEYS.join(', ')}.`);
  try {
    return json(await enqueue(queue, body));
  } catch (error) {
    if (error instanceof JobTooBigError) return { ...json({ error: error.message, field: 'args' }), status: 413 };
    if (!(error instanceof InvalidInputError)) throw error;
    // A fault within the arguments has its path as its field.
    const field = ENQUEUE_KEYS.find((key) => error.field.startsWith(key));
    return { ...json({ error: error.message, field }), status: 400 };
  }
}
