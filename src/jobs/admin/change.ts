import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from '../../beanstalk/connection.js';
import type { Link } from '../../beanstalk/link.js';
import type { FailureRecord } from '../format/failure-record.js';
import { type Action, type Burial, burialOf, lasts } from './burial.js';
import { visitFailures } from './failures.js';
import { UnreadableRecordsError } from './record-scan.js';
import { tubesOf } from './tubes.js';

/** How long a job with no failure record must stay buried to count as failed. A hand-back takes microseconds. */
const PROOF_MS = 1000;

/**
 * One retry or removal on one server. A worker hands a healthy job back by burying and kicking it, so "buried" does not
 * mean "failed". A job has failed if it has a current failure record, or else if it stays buried for a while.
 */
export class Change {
  /** The jobs that it has changed so far, with their tubes. */
  readonly done = new Map<number, string>();
  readonly #link: Link;
  readonly #connection: Connection;
  readonly #action: Action;
  /** How many `bury` commands the server had got at least `PROOF_MS` ago. */
  #earlierBuries = -Infinity;

  constructor(link: Link, action: Action) {
    this.#link = link;
    this.#connection = link.connection();
    this.#action = action;
  }

  async applyToIds(ids: readonly number[]): Promise<void> {
    await this.#connection.ready;
    const found = await Promise.all([...new Set(ids)].map((id) => burialOf(this.#connection, id)));
    const burials = new Map(found.flatMap((burial) => (burial ? [[burial.id, burial]] : [])));
    if (burials.size === 0) return;
    await this.#applyToRecorded(({ id }) => burials.has(id), burials.size);

    const rest = await this.#lasting([...burials.values()].filter(({ id }) => !this.done.has(id)));
    if (rest.length === 0) return;
    await sleep(PROOF_MS);
    await this.#apply(await this.#lasting(rest));
  }

  /** Without a tube, it takes every tube. */
  async applyToTube(tube: string | undefined): Promise<void> {
    const tubes = (await tubesOf(this.#connection, tube)).filter(({ failed }) => failed > 0);
    if (tubes.length === 0) return;
    const left = new Map(tubes.map(({ name, failed }) => [name, failed]));
    await this.#applyToRecorded((record) => left.has(record.tube), Infinity);

    for (const name of this.done.values()) left.set(name, (left.get(name) ?? 0) - 1);
    for (const [name, count] of left) await this.#applyToOldest(name, count);
  }

  /** It acts while it has the records reserved, so that operators take turns. */
  async #applyToRecorded(wanted: (record: FailureRecord) => boolean, limit: number): Promise<void> {
    await visitFailures(this.#link, {
      // A job that fails again meanwhile is not retried twice.
      wanted: (record) => wanted(record) && !this.done.has(record.id),
      room: () => limit - this.done.size,
      visit: (failures) => this.#apply(failures.map(({ burial }) => burial)),
      endsFailures: true,
    }).catch((error: unknown) => {
      if (!(error instanceof UnreadableRecordsError)) throw error;
    });
  }

  /** Takes up to `count` of a tube's buried jobs, of which the server shows only the oldest. */
  async #applyToOldest(tube: string, count: number): Promise<void> {
    const connection = this.#connection;
    for (let left = count; left > 0; left--) {
      const oldest = await connection.peekBuried(tube);
      if (!oldest || this.done.has(oldest.id)) return;
      const [burial, stillOldest, tubeStats, serverStats] = await Promise.all([
        burialOf(connection, oldest.id),
        connection.peekBuried(tube),
        connection.statsTube(tube),
        connection.stats(),
      ]);
      if (!burial || stillOldest?.id !== oldest.id) continue;
      // If the tube has more buried jobs than the server has buried of late, the oldest has waited long enough already.
      const buries = serverStats.number('cmd-bury');
      if ((tubeStats?.number('current-jobs-buried') ?? 0) <= buries - this.#earlierBuries) {
        await sleep(PROOF_MS);
        this.#earlierBuries = buries;
        if (!(await lasts(connection, burial))) continue;
      }
      await this.#apply([burial]);
    }
  }

  async #lasting(burials: readonly Burial[]): Promise<Burial[]> {
    const lasting = await Promise.all(burials.map((burial) => lasts(this.#connection, burial)));
    return burials.filter((_burial, index) => lasting[index]);
  }

  async #apply(burials: readonly Burial[]): Promise<void> {
    const applyTo = async (burial: Burial): Promise<void> => {
      if (await this.#action(this.#connection, burial)) this.done.set(burial.id, burial.tube);
    };
    await Promise.all(burials.map(applyTo));
  }
}
