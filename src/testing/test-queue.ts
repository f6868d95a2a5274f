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
import { isHiddenTube } from '../jobs/internal/index.js';
import { runToEnd } from './run.js';
import type { RunOptions, TestQueue, TestQueueOptions, WaitingJob } from './types.js';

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
  checkOptionNames('testQueue', options, ['codec', 'maxJobSize']);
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

  const run = (consumer: Consumer, options: RunOptions = {}): Promise<Outcome[]> =>
    runToEnd({ servers, data, countWaiting: async () => (await waiting()).length }, consumer, options);
  const close = (): Promise<void> => (closing ??= producer.close().then(() => server.close()));
  return { servers, producer, jobs, run, close, [Symbol.asyncDispose]: close };
}
