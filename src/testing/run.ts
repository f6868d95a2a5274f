import { checkInteger, invalid, show } from '../common/checks.js';
import { checkOptionNames } from '../common/option-names.js';
import type { ServerData } from '../embedded/server-data.js';
import { type Consumer, JobCancelledError, type Outcome, StateError } from '../jobs/index.js';
import { controlOf, type Group, isHiddenTube } from '../jobs/internal/index.js';
import type { TestOutbox } from '../outbox/test-outbox.js';
import type { RunOptions } from './types.js';

const BASE_LIMIT = 1000;
/** Twice the attempts that a job has by default. */
const LIMIT_PER_JOB = 40;

/** What a run needs of its queue. */
interface Queue {
  readonly servers: string;
  readonly data: ServerData;
  readonly outbox: TestOutbox | undefined;
  catchUp(groups: readonly Group[]): Promise<void>;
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

/** Moves the server's clock and the table's to the end of the first delay. Resolves to whether there was any. */
async function skipDelay({ tubes, clock }: ServerData, outbox: TestOutbox): Promise<boolean> {
  const dueAt = Math.min(
    ...Array.from(tubes, ([name, { delayed }]) => (isHiddenTube(name) ? Infinity : (delayed.first?.dueAt ?? Infinity))),
  );
  const ms = await outbox.skipDelay(Math.max(0, Math.ceil(dueAt - clock.now)));
  if (ms < Infinity) clock.advance(ms);
  return ms < Infinity;
}

/** `TestQueue.run`. */
export async function runToEnd(queue: Queue, consumer: Consumer, options: RunOptions): Promise<Outcome[]> {
  checkOptionNames('run', options);
  const given = options.limit === undefined ? undefined : checkInteger('limit', options.limit, 1);
  await queue.countWaiting();
  checkConsumer(consumer);
  const { outbox } = queue;
  await queue.catchUp(controlOf(consumer)?.groups() ?? []);
  const limit =
    given ?? BASE_LIMIT + LIMIT_PER_JOB * ((await queue.countWaiting()) + ((await outbox?.unsent())?.length ?? 0));

  const outcomes: Outcome[] = [];
  const listening = consumer.outcomes.connect((outcome) => {
    if (outcomes.push(outcome) === limit + 1) void consumer.stop();
  });
  const control = controlOf(consumer) ?? { ignoresRateLimits: false };
  control.ignoresRateLimits = true;
  // With an outbox, the table may have a job that comes before the end of the server's first delay.
  const skippers = outbox ? 0 : 1;
  queue.data.delaySkippers += skippers;
  try {
    await outbox?.relay();
    for (let goesOn = true; goesOn && outcomes.length <= limit;) {
      const before = outcomes.length;
      // How far a worker prefetches depends on the machine's speed, and the order of a test's jobs must not.
      await consumer.drain({ servers: queue.servers, prefetch: 0 });
      const hasMoved = (await outbox?.relay()) === true;
      // A drain ends when no job is ready, and so may leave a delayed one, or one that is still on its way.
      goesOn = hasMoved || ((await queue.countWaiting()) > 0 && outcomes.length > before);
      if (!goesOn && outbox) goesOn = await skipDelay(queue.data, outbox);
    }
  } finally {
    control.ignoresRateLimits = false;
    queue.data.delaySkippers -= skippers;
    listening.unsubscribe();
  }

  const [unrun] = outbox?.failures.splice(0) ?? [];
  const failure = outcomes.find(
    (outcome) => outcome.status === 'failed' && !(outcome.error instanceof JobCancelledError),
  );
  if (failure?.status === 'failed' && !options.allowFailures) throw failure.error;
  if (unrun !== undefined && !options.allowFailures) throw new StateError(unrun);
  const excess = outcomes[limit];
  if (excess) throw endless(limit, excess);
  return outcomes;
}
