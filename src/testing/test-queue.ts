import { InvalidInputError } from '../common/errors.js';
import { checkOptionNames } from '../common/option-names.js';
import { nextTurn } from '../common/real-time.js';
import type { ServerData } from '../embedded/server-data.js';
import type { ServerJob } from '../embedded/server-job.js';
import { startWithData } from '../embedded/server.js';
import {
  type AnyJobs,
  type Codec,
  type Consumer,
  type Outcome,
  Producer,
  richCodec,
  StateError,
  UnreadableJobError,
} from '../jobs/index.js';
import { type Group, isHiddenTube, readHeaders, STAGED_DELAY } from '../jobs/internal/index.js';
import { TestOutbox } from '../outbox/test-outbox.js';
import { RecordedEvents } from './recorded-events.js';
import { runToEnd } from './run.js';
import type {
  OutboxTestQueue,
  OutboxTestQueueOptions,
  PublishedEvent,
  RunOptions,
  TestQueue,
  TestQueueOptions,
  WaitingJob,
} from './types.js';

const waitingIn = (data: ServerData): ServerJob[] =>
  [...data.jobs.values()].filter(
    ({ state, tubeName }) => (state === 'ready' || state === 'delayed') && !isHiddenTube(tubeName),
  );

function decode(codec: Codec, bytes: Buffer): ReturnType<Codec['decode']> {
  try {
    return codec.decode(bytes);
  } catch (cause) {
    throw new UnreadableJobError(cause);
  }
}

/** A copy, since a codec may keep or change the bytes. */
const bytesOf = ({ body }: ServerJob): Buffer =>
  typeof body === 'string' ? Buffer.from(body, 'latin1') : Buffer.from(body);

function read(job: ServerJob, codec: Codec): WaitingJob {
  const { name, args } = decode(codec, bytesOf(job));
  // A relay's delay only stages the job.
  return { name, args, tube: job.tubeName, pri: job.pri, delay: job.delay < STAGED_DELAY ? job.delay : 0 };
}

/**
 * Starts an embedded server for one test. Given a `database`, the queue has an outbox too.
 *
 * @example
 * await using queue = await testQueue<Jobs>();
 * await queue.producer.enqueue('mail.welcome', { email: 'ada@example.com' });
 * await queue.run(consumer);
 */
export function testQueue<Jobs = AnyJobs, Values = unknown>(
  options: OutboxTestQueueOptions,
): Promise<OutboxTestQueue<Jobs, Values>>;
export function testQueue<Jobs = AnyJobs, Values = unknown>(
  options?: TestQueueOptions,
): Promise<TestQueue<Jobs, Values>>;
export async function testQueue(options: Partial<OutboxTestQueueOptions> = {}): Promise<unknown> {
  checkOptionNames('testQueue', options);
  const { codec = richCodec, maxJobSize, database, table } = options;
  if (table !== undefined && !database) throw new InvalidInputError('table', 'table needs a database.');
  const { server, data, listener } = await startWithData({ maxJobSize });
  // A queue that a test leaves open must not keep the process alive.
  listener.unref().on('connection', (socket) => socket.unref());
  data.clock.keepsProcessAlive = false;
  const servers = server.address;
  let producer: Producer;
  let outbox: TestOutbox | undefined;
  try {
    producer = new Producer({ servers, codec });
    outbox = database && new TestOutbox({ database, table, servers, codec, maxJobSize });
    await outbox?.outbox.migrate();
  } catch (error) {
    await server.close();
    throw error;
  }
  const recorded = new RecordedEvents(data, (job) => read(job, codec).name);
  let closing: Promise<void> | undefined;

  /** The jobs that wait, once the producer has stored what it was given, if only by an async listener just now. */
  async function waiting(): Promise<ServerJob[]> {
    await nextTurn();
    await Producer.idle(producer);
    if (closing) throw new StateError('The test queue is closed.');
    return waitingIn(data);
  }

  /** The jobs, or else the events, that only the outbox's table has. */
  async function unsent(events: boolean): Promise<WaitingJob[]> {
    const rows = (await outbox?.unsent())?.filter(({ isEvent }) => isEvent === events) ?? [];
    return rows.map(({ name, body, tube, pri, delay }) => ({
      ...{ name, args: decode(codec, Buffer.from(body)).args },
      ...{ tube, pri, delay },
    }));
  }

  async function jobs(name?: string): Promise<WaitingJob[]> {
    const all = [...(await waiting()).map((job) => read(job, codec)), ...(await unsent(false))];
    return name === undefined ? all : all.filter((job) => job.name === name);
  }

  async function events(name?: string): Promise<PublishedEvent[]> {
    await waiting();
    const all = [...recorded.all().map((job) => read(job, codec)), ...(await unsent(true))];
    return all.filter((event) => event.name === (name ?? event.name)).map(({ name, args }) => ({ name, args }));
  }

  /** Gives the groups that are new the events so far. Those of the outbox get their copies in its table. */
  async function catchUp(groups: readonly Group[]): Promise<void> {
    const newcomers = recorded.newcomers(groups);
    if (newcomers.length === 0) return;
    const earlier = recorded.all();
    const idOf = (job: ServerJob): string => readHeaders(decode(codec, bytesOf(job)).headers)?.eventId ?? '';
    const inTable = await outbox?.subscribe(newcomers, earlier.map(idOf));
    recorded.copy(inTable ? earlier.filter((job) => !inTable.has(idOf(job))) : earlier, newcomers);
  }

  const countWaiting = async (): Promise<number> => (await waiting()).length;
  const run = (consumer: Consumer, options: RunOptions = {}): Promise<Outcome[]> =>
    runToEnd({ servers, data, outbox, catchUp, countWaiting }, consumer, options);
  const close = (): Promise<void> =>
    (closing ??= Promise.all([producer.close(), outbox?.close()]).then(() => server.close()));
  const queue = { servers, producer, jobs, events, run, close, [Symbol.asyncDispose]: close };
  return outbox ? { ...queue, outbox: outbox.outbox } : queue;
}
