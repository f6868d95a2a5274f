import type { Connection } from '../../beanstalk/connection.js';
import type { Connector } from '../../beanstalk/connector.js';
import type { FailureRecord } from '../format/failure-record.js';
import type { Codec } from '../types.js';
import { type Action, type Burial, burialOf, remove, retry } from './buried-job.js';
import { withChangeLock } from './change-lock.js';
import type { Change, ServerChange } from './change.js';
import { UnreadableRecordsError } from './failure-record-scan.js';
import { type FailureVisitor, visitFailures } from './failure-visit.js';
import { comparePositions } from './failure.js';
import { tubesOf } from './tube-stats.js';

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
