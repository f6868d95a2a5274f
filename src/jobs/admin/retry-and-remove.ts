import type { Connection } from '../../beanstalk/connection.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { performance, sleep } from '../../common/real-time.js';
import { adminTimings } from '../../common/timings.js';
import type { Codec } from '../model/index.js';
import {
  CHANGING_FLAG,
  type Connector,
  type FailureRecord,
  isForOutbox,
  laravelCopy,
  readHeaders,
  tryDecode,
  watchersIn,
} from '../protocol/index.js';
import { FIRST_TOKEN, prepareRemovalReport, putEnding } from '../reports/index.js';
import type { Change, ServerChange } from './change.js';
import { comparePositions, type FailureVisitor, UnreadableRecordsError, visitFailures } from './failure-records.js';
import { tubesOf } from './stats.js';

/** The work that each connection had last. The server cannot tell its calls apart, so they take turns here. */
const lastWork = new WeakMap<Connection, Promise<unknown>>();

/** The server counts the watchers of a flag, and lets go for one that dies. One that is frozen is passed over. */
async function raiseAlone(connection: Connection): Promise<void> {
  const giveUpAt = performance.now() + adminTimings.changePatienceMs;
  for (let round = 1; ; round++) {
    connection.watch(CHANGING_FLAG);
    if (watchersIn(await connection.statsTube(CHANGING_FLAG)) === 1 || performance.now() > giveUpAt) return;
    connection.unwatch(CHANGING_FLAG);
    await sleep(Math.random() * Math.min(40, 4 * round));
  }
}

/** Does `work` while no other admin retries or removes jobs of this server. */
export function withChangeLock(connection: Connection, work: () => Promise<unknown>): Promise<void> {
  const locked = async (): Promise<void> => {
    await raiseAlone(connection);
    await work().finally(() => connection.unwatch(CHANGING_FLAG));
  };
  const done = (lastWork.get(connection) ?? Promise.resolve()).then(locked);
  lastWork.set(
    connection,
    done.catch(() => undefined),
  );
  return done;
}

/** A job while it is buried. */
export interface Burial {
  readonly id: number;
  readonly tube: string;
  readonly stats: Stats;
}

/** Ends a burial. Resolves to false if somebody else ended it first. */
export type Action = (connection: Connection, burial: Burial) => Promise<boolean>;

/** Undefined unless the job is buried now. */
export async function burialOf(connection: Connection, id: number): Promise<Burial | undefined> {
  const stats = await connection.statsJob(id);
  return stats?.text('state') === 'buried' ? { id, tube: stats.text('tube'), stats } : undefined;
}

/**
 * Kicks the job. An outbox sends its own again, which keeps the order of their keys. Laravel would fail one of its own
 * unrun, for having no tries left, so that is replaced by a copy.
 */
export async function retry(connection: Connection, { id, tube, stats }: Burial, codec: Codec): Promise<boolean> {
  const stored = await connection.peek(id);
  const reply = stored && readHeaders(tryDecode(codec, stored.body)?.headers)?.reply;
  if (reply && isForOutbox(reply) && reply.request >= FIRST_TOKEN) {
    await putEnding(connection, reply, { kind: 'retry' });
    return connection.delete(id);
  }
  const body = stored && laravelCopy(stored.body, 0);
  // Only one of two operators can reserve it. If this one is killed now, the job itself is retried.
  const held = body ? await connection.tryReserveJob(id) : 'unsupported';
  if (!body || held === 'unsupported') return connection.kickJob(id);
  if (!held) return false;
  const pri = stats.number('pri');
  const copied = await connection.put({ tube, pri, ttr: stats.number('ttr'), delay: 0, body }).catch(() => false);
  return copied === false ? connection.handBack(id, pri) : connection.delete(id);
}

/** It does not reserve the job first, since a reserved job becomes ready if this process is killed. */
export async function remove(connection: Connection, { id, stats }: Burial, codec: Codec): Promise<boolean> {
  const report = await prepareRemovalReport(connection, stats, codec);
  // `delete` would also take a job that has been retried meanwhile.
  if ((await burialOf(connection, id))?.stats.number('reserves') !== stats.number('reserves')) return false;
  return (await Promise.all([report?.(), connection.delete(id)]))[1];
}

/** One retry or removal on one server. Jobs with a failure record go first, and then those that another tool buried. */
class RetryOrRemoval implements ServerChange {
  /** The jobs that it has changed so far, with their tubes. */
  readonly #done = new Map<number, string>();
  readonly #connector: Connector;
  readonly #connection: Connection;
  readonly #action: Action;

  constructor(connector: Connector, action: Action) {
    this.#connector = connector;
    this.#connection = connector.connection();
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
    const found = await Promise.all([...new Set(ids)].map((id) => burialOf(this.#connection, id)));
    const burials = new Map(found.flatMap((burial) => (burial ? [[burial.id, burial]] : [])));
    if (burials.size === 0) return;
    const ranks = new Map([...burials.keys()].map((id, rank) => [id, rank]));
    const rankOf = ({ record }: { record: FailureRecord }): number => ranks.get(record.id) ?? 0;
    await this.#applyToRecorded(
      ({ id }) => burials.has(id),
      burials.size,
      (a, b) => rankOf(a) - rankOf(b),
    );

    const rest = await Promise.all(
      [...burials.keys()].filter((id) => !this.#done.has(id)).map((id) => burialOf(this.#connection, id)),
    );
    await this.#apply(rest.filter((burial) => burial !== undefined));
  }

  /** Takes the oldest failures first. Without a tube, it takes every tube. */
  async applyToTube(tube: string | undefined): Promise<void> {
    const tubes = (await tubesOf(this.#connection, tube)).filter(({ failed }) => failed > 0);
    if (tubes.length === 0) return;
    const left = new Map(tubes.map(({ name, failed }) => [name, failed]));
    await this.#applyToRecorded(
      (record) => left.has(record.tube),
      Infinity,
      (a, b) => comparePositions(b, a),
    );

    for (const name of this.#done.values()) left.set(name, (left.get(name) ?? 0) - 1);
    for (const [name, count] of left) await this.#applyToOldest(name, count);
  }

  /** It acts while it has the records reserved, so that operators take turns. */
  async #applyToRecorded(
    wanted: (record: FailureRecord) => boolean,
    limit: number,
    order: FailureVisitor['order'],
  ): Promise<void> {
    await visitFailures(this.#connector, {
      // A job that fails again meanwhile is not retried twice.
      wanted: (record) => wanted(record) && !this.#done.has(record.id),
      room: () => limit - this.#done.size,
      visit: (failures) => this.#apply(failures.map(({ burial }) => burial)),
      order,
    }).catch((error: unknown) => {
      if (!(error instanceof UnreadableRecordsError)) throw error;
    });
  }

  /** Takes up to `count` of a tube's buried jobs, of which the server shows only the oldest. */
  async #applyToOldest(tube: string, count: number): Promise<void> {
    const connection = this.#connection;
    for (let left = count; left > 0; left--) {
      const oldest = await connection.peekBuried(tube);
      if (!oldest || this.#done.has(oldest.id)) return;
      const burial = await burialOf(connection, oldest.id);
      if (burial) await this.#apply([burial]);
    }
  }

  async #apply(burials: readonly Burial[]): Promise<void> {
    const applyTo = async (burial: Burial): Promise<void> => {
      if (await this.#action(this.#connection, burial)) this.#done.set(burial.id, burial.tube);
    };
    if (burials.length > 0) await withChangeLock(this.#connection, () => Promise.all(burials.map(applyTo)));
  }
}

export const retrying = (codec: Codec): Change => ({
  final: false,
  fits: burialOf,
  on: (connector) => new RetryOrRemoval(connector, (connection, burial) => retry(connection, burial, codec)),
});

export const removal = (codec: Codec): Change => ({
  final: true,
  fits: burialOf,
  on: (connector) => new RetryOrRemoval(connector, (connection, burial) => remove(connection, burial, codec)),
});
