import type { Connection } from '../../beanstalk/connection.js';
import type { Connector } from '../../beanstalk/connector.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { sleep } from '../../common/real-time.js';
import { adminTimings } from '../../common/timings.js';
import type { FailureRecord } from '../format/failure-record.js';
import type { Codec } from '../types.js';
import { type Action, type Burial, burialOf, lasts, remove, retry } from './buried-job.js';
import type { Change, ServerChange } from './change.js';
import { UnreadableRecordsError } from './failure-record-scan.js';
import { type FailureVisitor, visitFailures } from './failure-visit.js';
import { comparePositions } from './failure.js';
import { tubesOf } from './tube-stats.js';
import type { TubeStats } from './types.js';

/**
 * One retry or removal on one server. A worker hands a healthy job back by burying and kicking it, so "buried" does not
 * mean "failed". A job has failed if it has a current failure record, or else if it stays buried for a while.
 */
class RetryOrRemoval implements ServerChange {
  /** The jobs that it has changed so far, with their tubes. */
  readonly #done = new Map<number, string>();
  readonly #connector: Connector;
  readonly #connection: Connection;
  readonly #action: Action;
  /** The server as it was at least `adminTimings.proofMs` ago. */
  #earlier: { readonly server: Stats; readonly tubes: readonly TubeStats[] } | undefined;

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

    const rest = await this.#lasting([...burials.values()].filter(({ id }) => !this.#done.has(id)));
    if (rest.length === 0) return;
    await sleep(adminTimings.proofMs);
    await this.#apply(await this.#lasting(rest));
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
      const [burial, stillOldest, tubeStats, serverStats] = await Promise.all([
        burialOf(connection, oldest.id),
        connection.peekBuried(tube),
        connection.statsTube(tube),
        connection.stats(),
      ]);
      if (!burial || stillOldest?.id !== oldest.id) continue;
      if (this.#longBuried(tube, tubeStats?.number('current-jobs-buried') ?? 0, serverStats) <= 0) {
        const [server, tubes] = await Promise.all([connection.stats(), tubesOf(connection)]);
        await sleep(adminTimings.proofMs);
        this.#earlier = { server, tubes };
        if (!(await lasts(connection, burial))) continue;
      }
      await this.#apply([burial]);
    }
  }

  /**
   * At least how many of a tube's `buried` jobs have waited long enough already. They are its oldest, so one wait can
   * serve for many. Any of the server's buries since may have been in this tube, but for those that others have gained.
   */
  #longBuried(tube: string, buried: number, server: Stats): number {
    const earlier = this.#earlier;
    if (!earlier) return 0;
    const growth = (key: string): number => server.number(key) - earlier.server.number(key);
    const gainedHere = buried - (earlier.tubes.find(({ name }) => name === tube)?.failed ?? 0);
    const gainedElsewhere = Math.max(0, growth('current-jobs-buried') - gainedHere);
    return buried - (growth('cmd-bury') - gainedElsewhere);
  }

  async #lasting(burials: readonly Burial[]): Promise<Burial[]> {
    const lasting = await Promise.all(burials.map((burial) => lasts(this.#connection, burial)));
    return burials.filter((_burial, index) => lasting[index]);
  }

  async #apply(burials: readonly Burial[]): Promise<void> {
    const applyTo = async (burial: Burial): Promise<void> => {
      if (await this.#action(this.#connection, burial)) this.#done.set(burial.id, burial.tube);
    };
    await Promise.all(burials.map(applyTo));
  }
}

export const RETRY: Change = { final: false, fits: burialOf, on: (connector) => new RetryOrRemoval(connector, retry) };

export const removal = (codec: Codec): Change => ({
  final: true,
  fits: burialOf,
  on: (connector) => new RetryOrRemoval(connector, (connection, burial) => remove(connection, burial, codec)),
});
