import type { Connection } from '../../beanstalk/connection.js';
import { performance, sleep } from '../../common/real-time.js';
import { adminTimings } from '../../common/timings.js';
import { oneAtATime } from '../../common/waiting.js';
import type { Codec } from '../model/index.js';
import {
  CHANGING_FLAG,
  type JobView,
  laravelCopy,
  type Server,
  viewJob,
  viewJobs,
  viewTube,
} from '../protocol/index.js';
import { askToSendAgain, prepareRemovalReport } from '../reports/index.js';
import type { Change, ServerChange } from './change.js';
import { FailureRecords, isBuriedAs, MAX_AT_ONCE, type RecordEntry } from './failure-records.js';
import { tubesOf } from './stats.js';

/** A job as it was seen while it was buried. */
type Burial = Pick<JobView, 'id' | 'tube' | 'reserves'>;

/** Ends a burial. Resolves to false if somebody else ended it first. */
type Action = (connection: Connection, burial: Burial) => Promise<boolean>;

async function failedJob(connection: Connection, id: number): Promise<JobView | undefined> {
  const job = await viewJob(connection, id);
  return job?.state === 'failed' ? job : undefined;
}

/** Undefined unless the job is in that very burial now. Any later one is not what the operator saw. */
async function stillBuried(connection: Connection, burial: Burial): Promise<JobView | undefined> {
  const job = await viewJob(connection, burial.id);
  return isBuriedAs(job, burial) && job.tube === burial.tube ? job : undefined;
}

/**
 * Kicks the job. A listener that has sent it sends it again, since it may keep its jobs in an order. Laravel would fail
 * one of its own unrun, for having no tries left, so that is replaced by a copy.
 */
async function retry(connection: Connection, burial: Burial, codec: Codec): Promise<boolean> {
  const { id, tube } = burial;
  const [stored, job] = await Promise.all([connection.peek(id), stillBuried(connection, burial)]);
  if (!stored || !job) return false;
  if (await askToSendAgain(connection, stored.body, codec)) return connection.delete(id);
  const body = laravelCopy(stored.body, 0);
  // Only one of two operators can reserve it. If this one is killed now, the job itself is retried.
  const held = body ? await connection.tryReserveJob(id) : 'unsupported';
  if (!body || held === 'unsupported') return connection.kickJob(id);
  if (!held) return false;
  const { pri, ttr } = job;
  const copied = await connection.put({ tube, pri, ttr, delay: 0, body }).catch(() => false);
  return copied === false ? connection.handBack(id, pri) : connection.delete(id);
}

/** It does not reserve the job first, since a reserved job becomes ready if this process is killed. */
async function remove(connection: Connection, burial: Burial, codec: Codec): Promise<boolean> {
  const job = await stillBuried(connection, burial);
  if (!job) return false;
  const report = await prepareRemovalReport(connection, job, codec);
  // `delete` would also take a job that has been retried meanwhile.
  if (!(await stillBuried(connection, burial))) return false;
  return (await Promise.all([report?.(), connection.delete(burial.id)]))[1];
}

/** The server cannot tell the calls of one connection apart, so they take turns here. */
const turns = new WeakMap<Connection, ReturnType<typeof oneAtATime>>();

/** The server counts the watchers of a flag, and lets go for one that dies. One that is frozen is passed over. */
async function raiseAlone(connection: Connection): Promise<void> {
  const giveUpAt = performance.now() + adminTimings.changePatienceMs;
  for (let round = 1; ; round++) {
    connection.watch(CHANGING_FLAG);
    if ((await viewTube(connection, CHANGING_FLAG)).watchers === 1 || performance.now() > giveUpAt) return;
    connection.unwatch(CHANGING_FLAG);
    await sleep(Math.random() * Math.min(40, 4 * round));
  }
}

/** Does `work` while no other admin retries or removes jobs of this server. */
function withChangeLock(connection: Connection, work: () => Promise<unknown>): Promise<void> {
  const inTurn = turns.get(connection) ?? oneAtATime();
  turns.set(connection, inTurn);
  return inTurn(async () => {
    await raiseAlone(connection);
    await work().finally(() => connection.unwatch(CHANGING_FLAG));
  });
}

/** One retry or removal on one server. It deletes the failure records of the jobs that it changes. */
class RetryOrRemoval implements ServerChange {
  /** The jobs that it has changed so far. */
  readonly #done = new Map<number, Burial>();
  readonly #connection: Connection;
  readonly #records: FailureRecords;
  readonly #action: Action;

  constructor(server: Server, action: Action) {
    this.#connection = server.connection();
    this.#records = FailureRecords.of(server, this.#connection);
    this.#action = action;
  }

  get count(): number {
    return this.#done.size;
  }

  hasChanged(id: number): boolean {
    return this.#done.has(id);
  }

  /** Takes them in the order given. */
  async applyToIds(ids: readonly number[]): Promise<void> {
    await this.#connection.ready;
    const jobs = (await viewJobs(this.#connection, [...new Set(ids)])).filter(({ state }) => state === 'failed');
    for (const some of batchesOf(jobs)) await this.#apply(some);
    if (this.count === 0) return;
    const isDone = ({ id, reserves }: RecordEntry): boolean => this.#done.get(id)?.reserves === reserves;
    await this.#deleteRecords(await this.#records.tryFind(isDone, this.count));
  }

  /** Takes the oldest failures first, and last those that another tool buried. Without a tube, it takes every tube. */
  async applyToTube(tube: string | undefined): Promise<void> {
    const tubes = (await tubesOf(this.#connection, tube)).filter(({ failed }) => failed > 0);
    if (tubes.length === 0) return;
    const left = new Map(tubes.map(({ name, failed }) => [name, failed]));
    const recorded = await this.#records.tryFind((entry) => left.has(entry.tube), Infinity);
    for (const some of batchesOf(recorded.reverse())) {
      await this.#apply(some);
      await this.#deleteRecords(some);
    }

    for (const { tube: name } of this.#done.values()) left.set(name, (left.get(name) ?? 0) - 1);
    for (const [name, count] of left) await this.#applyToOldest(name, count);
  }

  /** Takes up to `count` of a tube's buried jobs, of which the server shows only the oldest. */
  async #applyToOldest(tube: string, count: number): Promise<void> {
    const connection = this.#connection;
    for (let left = count; left > 0; left--) {
      const oldest = await connection.peekBuried(tube);
      if (!oldest || this.#done.has(oldest.id)) return;
      const job = await failedJob(connection, oldest.id);
      if (job) await this.#apply([job]);
    }
  }

  async #apply(burials: readonly Burial[]): Promise<void> {
    const applyTo = async (burial: Burial): Promise<void> => {
      if (await this.#action(this.#connection, burial)) this.#done.set(burial.id, burial);
    };
    // After a restart, two records may name the same burial.
    const each = new Map(burials.map((burial) => [`${burial.id} ${burial.reserves} ${burial.tube}`, burial]));
    const open = [...each.values()].filter(({ id }) => !this.#done.has(id));
    await withChangeLock(this.#connection, () => Promise.all(open.map(applyTo)));
  }

  async #deleteRecords(entries: readonly RecordEntry[]): Promise<void> {
    await Promise.all(entries.map((entry) => this.#records.delete(entry)));
  }
}

function* batchesOf<T>(items: readonly T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += MAX_AT_ONCE) yield items.slice(start, start + MAX_AT_ONCE);
}

export const retrying = (codec: Codec): Change => ({
  final: false,
  fits: failedJob,
  on: (server) => new RetryOrRemoval(server, (connection, burial) => retry(connection, burial, codec)),
});

export const removal = (codec: Codec): Change => ({
  final: true,
  fits: failedJob,
  on: (server) => new RetryOrRemoval(server, (connection, burial) => remove(connection, burial, codec)),
});
