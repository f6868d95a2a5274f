import { setTimeout as pause } from 'node:timers/promises';
import type { Beanstalkd } from '../../../spec/support/beanstalkd.js';
import type { Draw } from '../draw.js';
import { Tally } from '../tally.js';
import type { WorkerProcess } from '../worker-process.js';
import type { DatabaseServer } from './database-server.js';
import type { Ledger } from './ledger.js';
import type { Mishaps } from './mishaps.js';

const MAX_DOWN_MS = 300;
/** A relay's lease is 6 s. */
const MIN_FROZEN_MS = 6500;
const KINDS = ['servers', 'writers', 'workers', 'relays', 'freeze', 'crash', 'shutdown', 'delete', 'restore'] as const;
type Kind = (typeof KINDS)[number];

export interface Targets extends Record<'writers' | 'relays' | 'workers', WorkerProcess[]> {
  servers: Beanstalkd[];
  database: DatabaseServer;
  mishaps: Mishaps;
}

/** What goes wrong in each round. */
export class Strikes {
  readonly kills = new Tally();
  readonly restarts = new Tally();
  freezes = 0;
  #frozen: WorkerProcess | undefined;

  constructor(
    private readonly targets: Targets,
    private readonly ledger: Ledger,
    private readonly draw: Draw,
    private readonly rounds: number,
  ) {}

  /** Strikes, and one time in three kills something else at about the same moment. Resolves once all are back. */
  async strike(round: number) {
    const kind = this.#kindOf(round);
    const others = (['writers', 'workers', 'servers'] as const).filter(
      (other) =>
        other !== (kind === 'restore' ? 'writers' : kind) && (other !== 'servers' || !this.#isInLastDeck(round)),
    );
    const other = this.draw('twice', round) < 1 / 3 && others[Math.floor(this.draw('other', round) * others.length)];
    const second = other && pause(this.draw('gap', round) * MAX_DOWN_MS).then(() => this.#kill(other, round));
    // Both must be over before a failure is passed on, or a process could be started after the cleaning up.
    for (const result of await Promise.allSettled([this.#hit(kind, round), second])) {
      if (result.status === 'rejected') throw result.reason;
    }
  }

  /** Lets a frozen relay go on from where it was. That is left to the next round, so that it wakes among jobs. */
  thaw() {
    this.#frozen?.signal('SIGCONT');
    this.#frozen = undefined;
  }

  #isInLastDeck(round: number) {
    return round >= this.rounds - KINDS.length;
  }

  /**
   * The kinds are dealt like cards, so that a short run has them all. The last deck begins with the servers, since a
   * later kill of theirs would wipe out the leftovers that the soak looks for at the end.
   */
  #kindOf(round: number) {
    const fromEnd = this.rounds - 1 - round;
    const deck = Math.floor(fromEnd / KINDS.length);
    const rank = (kind: Kind) => (deck === 0 && kind === 'servers' ? 1 : this.draw(kind, deck));
    return KINDS.toSorted((a, b) => rank(a) - rank(b))[fromEnd % KINDS.length] ?? 'servers';
  }

  #hit(kind: Kind, round: number) {
    if (kind === 'freeze') return this.#freeze();
    if (kind === 'delete') return this.targets.mishaps.deleteSome(this.targets.servers);
    if (kind === 'restore') return this.#restore();
    return kind === 'crash' || kind === 'shutdown' ? this.#restartDatabase(kind, round) : this.#kill(kind, round);
  }

  #leaderIndex() {
    const { leader } = this.ledger.catchUp();
    const index = this.targets.relays.findIndex(({ pid }) => pid === leader);
    return Math.max(0, index);
  }

  /** Kills one of a pair, and one time in five its twin too. Of the relays, it is the one that has the lease. */
  async #kill(kind: 'servers' | 'writers' | 'workers' | 'relays', round: number) {
    const pair: (Beanstalkd | WorkerProcess)[] = this.targets[kind];
    const first = kind === 'relays' ? this.#leaderIndex() : Math.floor(this.draw(`victim of ${kind}`, round) * 2);
    const victims = pair.filter((_victim, index) => index === first || this.draw(`both ${kind}`, round) < 0.2);
    await Promise.all(victims.map((victim) => victim.kill()));
    this.kills.add(kind, victims.length);
    await pause(this.draw(`${kind} down`, round) * MAX_DOWN_MS);
    await Promise.all(victims.map((victim) => victim.restart()));
  }

  async #freeze() {
    this.#frozen = this.targets.relays[this.#leaderIndex()];
    this.#frozen?.signal('SIGSTOP');
    this.freezes++;
    await pause(MIN_FROZEN_MS);
  }

  /** The writers start again, to write what the restore has undone. */
  async #restore() {
    const { mishaps, database, writers } = this.targets;
    await mishaps.restore(database);
    await Promise.all(writers.map((writer) => writer.restart()));
  }

  async #restartDatabase(how: 'crash' | 'shutdown', round: number) {
    await this.targets.database.stop(how);
    this.restarts.add(`of the database, after a ${how}`);
    await pause(this.draw('database down', round) * MAX_DOWN_MS);
    await this.targets.database.start();
  }
}
