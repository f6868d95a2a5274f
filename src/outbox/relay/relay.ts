import { randomUUID } from 'node:crypto';
import { leaseTimings } from '../../common/timings.js';
import { rest } from '../../common/waiting.js';
import { messageOf, type ServerPool, StateError, untraced } from '../../jobs/internal/index.js';
import { explain } from '../table/control.js';
import { Lease } from './lease.js';
import { workUnder } from './loops.js';
import { relayPool } from './servers.js';
import type { RelaySettings } from './settings.js';

/**
 * Stands by until it gets the lease, and works while it has it. Whatever goes wrong with the database, the answer is
 * the same as to a crash: the lease ends, and the next one starts from what the table says.
 */
export class Relay {
  /** Resolves after the first try for the lease. It rejects, and the relay ends, if the table is unfit. */
  readonly started: Promise<void>;
  readonly #settings: RelaySettings;
  readonly #pool: ServerPool;
  readonly #holder = randomUUID();
  readonly #stopping = new AbortController();
  readonly #ended: Promise<void>;
  #hasStarted = false;
  /** Each outage is logged once. */
  #failing = false;

  /** It begins once `earlier`, the last relay of this outbox, has stopped. */
  constructor(settings: RelaySettings, earlier: Promise<unknown>) {
    this.#settings = settings;
    this.#pool = relayPool(settings);
    let onStart: () => void;
    const start = new Promise<void>((resolve) => (onStart = resolve));
    const running = untraced(() => earlier.then(() => this.#run(onStart)));
    this.started = Promise.race([start, running]);
    this.#ended = running.catch(() => undefined);
  }

  stop(): Promise<void> {
    this.#stopping.abort();
    return this.#ended;
  }

  async #run(onStart: () => void): Promise<void> {
    const stopping = this.#stopping.signal;
    const stopTolerating = this.#settings.driver.tolerateDrops?.();
    const started = (): void => {
      this.#hasStarted = true;
      onStart();
    };
    try {
      while (!stopping.aborted) {
        await this.#tryLease(started).catch((error: unknown) => this.#onFailure(error));
        started();
        await rest(leaseTimings.standByMs, stopping);
      }
    } finally {
      stopTolerating?.();
    }
  }

  async #tryLease(onTaken: () => void): Promise<void> {
    const lease = new Lease(this.#settings, this.#holder);
    const onHealthy = (): void => {
      if (this.#failing) this.#settings.log("The outbox's relay is working again.", { code: 'RELAY_RESUMED' });
      this.#failing = false;
    };
    try {
      if (!(await lease.take())) {
        onHealthy();
        return;
      }
      onTaken();
      await workUnder(lease, this.#settings, this.#pool, this.#stopping.signal, onHealthy);
      await lease.giveUp();
      // Unless it is stopping, it has lost touch with beanstalkd. A standby may do better, and gets the first try.
      await rest(2 * leaseTimings.standByMs, this.#stopping.signal);
    } finally {
      lease.end();
    }
  }

  #onFailure(cause: unknown): void {
    const error = explain(cause, this.#settings.table);
    if (!this.#hasStarted && error instanceof StateError) throw error;
    if (this.#failing || this.#stopping.signal.aborted) return;
    this.#failing = true;
    this.#settings.log(`The outbox's relay was interrupted, and keeps trying. ${messageOf(error)}`, {
      code: 'RELAY_INTERRUPTED',
      error,
    });
  }
}
