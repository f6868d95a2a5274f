import { randomUUID } from 'node:crypto';
import { JobTooBigError } from '../beanstalk/errors.js';
import { checkFlag, checkInteger, invalid } from '../common/checks.js';
import { InvalidInputError } from '../common/errors.js';
import type { OutboxReceipt } from '../common/outbox-interface.js';
import {
  type Codec,
  type EncodedJob,
  encodeWithHeaders,
  fitting,
  type JobHeaders,
  KEPT_REPORTS_PREFIX,
  TracedSend,
  tracing,
} from '../jobs/internal/index.js';
import type { RelaySettings } from './relay/settings.js';
import { checkName, type Parents, writeJob } from './table/format.js';
import type { NewRow, Tenancy } from './table/new-job.js';
import type { OutboxJobOptions } from './types.js';

const MAX_PARENTS = 1000;
/** The relay counts a tenant's running jobs each time that one ends. */
const MAX_TENANT_CONCURRENCY = 10_000;
const LONGEST_REPLY = { tube: KEPT_REPORTS_PREFIX + '0'.repeat(32), request: Number.MAX_SAFE_INTEGER };
/** A body that leaves this many bytes free has room for that in any codec. */
const AMPLE_ROOM = 1024;

/** A UUID of version 7. It starts with the time, so new jobs share a few pages of the index, however large that is. */
export function newId(): string {
  const time = Date.now().toString(16).padStart(12, '0');
  return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
}

function checkParents(id: string, options: OutboxJobOptions): Parents | undefined {
  const always = checkFlag('always', options.always);
  const after: unknown = options.after;
  if (after === undefined && always) throw new InvalidInputError('always', 'always needs after, the jobs to wait for.');
  if (after === undefined) return undefined;
  if (!Array.isArray(after)) throw invalid('after', 'an array of ids', after);
  if (after.length > MAX_PARENTS) throw invalid('after.length', `at most ${MAX_PARENTS}`, after.length);
  const ids = [...new Set(Array.from(after, (each, index) => checkName(`after[${index}]`, each)))];
  if (ids.includes(id))
    throw new InvalidInputError('after', 'A job cannot come after itself. Take its id out of after.');
  return ids.length > 0 ? { ids, always } : undefined;
}

function checkWithin({ within, after }: OutboxJobOptions): number | undefined {
  if (within === undefined) return undefined;
  if (after === undefined) throw new InvalidInputError('within', 'within needs after, the jobs to wait for.');
  return checkInteger('within', within, 1);
}

export function checkTenancy({ tenant, tenantConcurrency }: OutboxJobOptions): Tenancy | undefined {
  if (tenant === undefined && tenantConcurrency === undefined) return undefined;
  if (tenant === undefined) throw new InvalidInputError('tenantConcurrency', 'tenantConcurrency needs a tenant.');
  const places = checkInteger('tenantConcurrency', tenantConcurrency ?? 1, 1, MAX_TENANT_CONCURRENCY);
  return { tenant: checkName('tenant', tenant), places };
}

/** Refuses a job that would be too big once the relay has added the address for its report, and the headers `more`. */
export function checkSize(
  { name, args, headers, body }: EncodedJob,
  codec: Codec,
  maxJobSize: number,
  more?: JobHeaders,
): void {
  if (Buffer.byteLength(body) + AMPLE_ROOM <= maxJobSize) return;
  const size = Buffer.byteLength(
    encodeWithHeaders(codec, name, args, { ...headers, ...more, reply: LONGEST_REPLY }) ?? body,
  );
  if (size > maxJobSize) throw new JobTooBigError(size, maxJobSize, "the outbox's maxJobSize");
}

/** Checks the options that only an outbox has. */
export function toNewRow(id: string, job: EncodedJob, options: OutboxJobOptions, defaults: RelaySettings): NewRow {
  const { keep = defaults.keep, reports = defaults.reports } = options;
  const storedId = checkName('id', id);
  const key = options.key === undefined ? undefined : checkName('key', options.key);
  const replaces = checkFlag('replace', options.replace);
  if (replaces && key === undefined)
    throw new InvalidInputError('replace', 'replace needs a key, to say what it replaces.');
  return {
    id: storedId,
    mark: options.id === undefined ? undefined : randomUUID(),
    job: writeJob(job),
    isEvent: job.headers?.eventId !== undefined,
    key,
    replaces,
    parents: checkParents(storedId, options),
    within: checkWithin(options),
    tenancy: checkTenancy(options),
    reports: reports === undefined ? undefined : checkFlag('reports', reports),
    keep: checkInteger('keep', keep),
    delayMs: job.at === undefined ? job.delay * 1000 : 0,
    at: Math.max(0, job.at ?? 0),
  };
}

/** Stores `row`. While jobs are traced, that has a span, and the row's job carries it. */
export function storeTraced(
  { codec, maxJobSize }: RelaySettings,
  job: EncodedJob,
  row: NewRow,
  store: (row: NewRow) => Promise<OutboxReceipt>,
): Promise<OutboxReceipt> {
  if (!tracing.tracer) return store(row);
  // The arguments may have been changed while the job waited its turn, so they are read back, as the relay does.
  const readArgs = (): unknown => codec.decode(Buffer.from(job.body)).args;
  const traced = new TracedSend(tracing.tracer, codec, job, readArgs);
  return traced.sendOnce((sent) => traced.span.run(() => store({ ...row, job: writeJob(fitting(sent, maxJobSize)) })));
}
