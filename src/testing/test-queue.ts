import { checkInteger, invalid, show } from '../common/checks.js';
import { checkOptionNames } from '../common/option-names.js';
import { nextTurn } from '../common/real-time.js';
import type { ServerData } from '../embedded/server-data.js';
import type { ServerJob } from '../embedded/server-job.js';
import { startWithData } from '../embedded/server.js';
import {
  type AnyJobs,
  type Codec,
  type Consumer,
  JobCancelledError,
  type Outcome,
  Producer,
  richCodec,
  StateError,
  UnreadableJobError,
} from '../jobs/index.js';
import { controlOf, isHiddenTube } from '../jobs/internal/index.js';
import { RecordedEvents } from './recorded-events.js';
import type { PublishedEvent, RunOptions, TestQueue, TestQueueOptions, WaitingJob } from './types.js';

const BASE_LIMIT = 1000;
/** Twice the attempts that a job has by default. */
const LIMIT_PER_JOB = 40;

const waitingIn = (data: ServerData): ServerJob[] =>
  [...data.jobs.values()].filter(
    ({ state, tubeName }) => (state === 'ready' || state === 'delayed') && !isHiddenTube(tubeName),
  );

function read({ body, tubeName, pri, delay }: ServerJob, codec: Codec): WaitingJob {
  try {
    // A copy, since a codec may keep or change the bytes.
    const { name, args } = codec.decode(typeof body === 'string' ? Buffer.from(body, 'latin1') : Buffer.from(body));
    return { name, args, tube: tubeName, pri, delay };
  } catch (cause) {
    throw new UnreadableJobError(cause);
  }
}

/**
 * Starts an embedded server for one test.
 *
 * @example
 * await using queue = await testQueue<Jobs>();
 * await queue.producer.enqueue('mail.welcome', { email: 'ada@example.com' });
 * await queue.run(consumer);
 */
export function testQueue<Jobs = AnyJobs, Values = unknown>(
  options?: TestQueueOptions,
): Promise<TestQueue<Jobs, Values>>;
export async function testQueue(options: TestQueueOptions = {}): Promise<unknown> {
  checkOptionNames('testQueue', options);
  const { codec = richCodec, maxJobSize } = options;
  const { server, data, listener } = await startWithData({ maxJobSize });
  // A queue that a test leaves open must not keep the process alive.
  listener.unref().on('connection', (socket) => socket.unref());
  data.clock.keepsProcessAlive = false;
  const servers = server.address;
  let producer: Producer;
  try {
    producer = new Producer({ servers, codec });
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

  async function jobs(name?: string): Promise<WaitingJob[]> {
    const all = (await waiting()).map((job) => read(job, codec));
    return name === undefined ? all : all.filter((job) => job.name === name);
  }

  async function events(name?: string): Promise<PublishedEvent[]> {
    await waiting();
    const all = recorded.all().map((job) => read(job, codec));
    return all.filter((event) => event.name === (name ?? event.name)).map(({ name, args }) => ({ name, args }));
  }

  const run = (consumer: Consumer, options: RunOptions = {}): Promise<Outcome[]> =>
    runToEnd({ servers, data, recorded, countWaiting: async () => (await waiting()).length }, consumer, options);
  const close = (): Promise<void> => (closing ??= producer.close().then(() => server.close()));
  return { servers, producer, jobs, events, run, close, [Symbol.asyncDispose]: close };
}

/** What a run needs of its queue. */
interface Queue {
  readonly servers: string;
  readonly data: ServerData;
  readonly recorded: RecordedEvents;
  countWaiting(): Promise<number>;
}

function checkConsumer(consumer: unknown): void {
  if (typeof (consumer as Partial<Consumer> | undefined)?.drain !== 'function') {
    throw invalid('consumer', 'a Consumer', consumer);
  }
  // It would go on with the servers that it has, which may be real ones.
  if (controlOf(consumer)?.isWorking()) {
    throw new StateError(
      'The consumer is working already. Pass run() one that has not been started, or stop it first.',
    );
  }
}

function endless(limit: number, last: Outcome): StateError {
  return new StateError(
    `Jobs were still coming after ${limit} attempts, and the last was ${show(last.job.name)}. They may enqueue or ` +
      'retry each other for ever. If so many are meant, give run() a higher limit.',
    'error' in last ? { cause: last.error } : undefined,
  );
}

/** `TestQueue.run`. */
async function runToEnd(queue: Queue, consumer: Consumer, options: RunOptions): Promise<Outcome[]> {
  checkOptionNames('run', options);
  const given = options.limit === undefined ? undefined : checkInteger('limit', options.limit, 1);
  await queue.countWaiting();
  checkConsumer(consumer);
  queue.recorded.catchUp(controlOf(consumer)?.groups() ?? []);
  let waiting = waitingIn(queue.data).length;
  const limit = given ?? BASE_LIMIT + LIMIT_PER_JOB * waiting;

  const outcomes: Outcome[] = [];
  const listening = consumer.outcomes.connect((outcome) => {
    if (outcomes.push(outcome) === limit + 1) void consumer.stop();
  });
  const control = controlOf(consumer) ?? { ignoresRateLimits: false };
  control.ignoresRateLimits = true;
  queue.data.delaySkippers++;
  try {
    // A drain ends when no job is ready, and so may leave a delayed one, or one that is still on its way.
    let before: number;
    do {
      before = outcomes.length;
      // How far a worker prefetches depends on the machine's speed, and the order of a test's jobs must not.
      await consumer.drain({ servers: queue.servers, prefetch: 0 });
      waiting = await queue.countWaiting();
    } while (waiting > 0 && outcomes.length > before && outcomes.length <= limit);
  } finally {
    control.ignoresRateLimits = false;
    queue.data.delaySkippers--;
    listening.unsubscribe();
  }

  const failure = outcomes.find(
    (outcome) => outcome.status === 'failed' && !(outcome.error instanceof JobCancelledError),
  );
  if (failure?.status === 'failed' && !options.allowFailures) throw failure.error;
  const excess = outcomes[limit];
  if (excess) throw endless(limit, excess);
  return outcomes;
}
