import { readFileSync } from 'node:fs';
import { setTimeout as pause } from 'node:timers/promises';
import { Admin, EnqueueError, Producer } from 'signalstalk/jobs';
import type { Connection } from '../../../src/beanstalk/connection.js';
import { Tally } from '../tally.js';

const PADDING = 'x'.repeat(16_000);
/** How many jobs stay on the server all the time. They are the ones that compaction has to copy, again and again. */
const LONG_LIVED = 50;
const A_WEEK = 7 * 24 * 60 * 60;
/** How many enqueues are in flight at once. */
const LANES = 8;
/** With more ready jobs than this, the producer slows down: a log that is mostly live jobs is not compacted. */
const MAX_READY = 100;

interface Accepted {
  n: number;
  id: number;
}

/** The soak's producer, which remembers every job that the server has accepted, and finds out what became of it. */
export class Load {
  readonly accepted = new Tally();
  readonly lost = new Tally();
  readonly torn = new Tally();
  /** Whole, but never run. */
  unrun = 0;
  /** Enqueues that failed, since the server was draining or down. */
  refused = 0;
  readonly #producer: Producer;
  readonly #admin: Admin;
  readonly #busy: Accepted[] = [];
  #longLived: Accepted[] = [];
  #next = 0;
  #sending = true;
  #loops: Promise<void>[] = [];

  constructor(address: string) {
    const options = { servers: address, timeoutMs: 30_000, logger: { error: () => undefined } };
    this.#producer = new Producer(options);
    this.#admin = new Admin(options);
  }

  /** Sends jobs for the workers until `stop`, whatever happens to the server. */
  start(fail: (error: unknown) => void) {
    let ready = 0;
    const watch = async () => {
      while (this.#sending) {
        ready = (await this.#admin.stats()).tubes.find(({ name }) => name === 'busy')?.ready ?? 0;
        await pause(20);
      }
    };
    const send = async () => {
      while (this.#sending) {
        const job = await this.#enqueue('busy');
        if (job) this.#busy.push(job);
        if (!job || ready > MAX_READY) await pause(50);
      }
    };
    this.#loops = [watch(), ...Array.from({ length: LANES }, send)].map((loop) => loop.catch(fail));
  }

  async stop() {
    this.#sending = false;
    await Promise.all(this.#loops);
  }

  /** Counts the long-lived jobs that are lost or torn, and stores new ones in their place. */
  async checkLongLived(connection: Connection, signal: AbortSignal) {
    const whole = await Promise.all(this.#longLived.map((job) => this.#check(connection, 'long-lived', job)));
    this.#longLived = this.#longLived.filter((_, index) => whole[index]);
    while (this.#longLived.length < LONG_LIVED) {
      const job = await this.#enqueue('long-lived', A_WEEK);
      if (job) this.#longLived.push(job);
      else await pause(20, undefined, { signal });
    }
  }

  /** Counts the busy jobs that no worker has run. Call it once the workers have nothing left to do. */
  async checkBusy(connection: Connection, ledger: string) {
    const worked = new Set([...readFileSync(ledger, 'utf8').matchAll(/^worked (\d+) \.$/gm)].map(([, n]) => Number(n)));
    for (const job of this.#busy) {
      if (!worked.has(job.n) && (await this.#check(connection, 'busy', job))) this.unrun++;
    }
  }

  /** Resolves to whether the server has the job whole. */
  async #check(connection: Connection, name: string, { n, id }: Accepted) {
    const found = await connection.peek(id);
    // After a restart another job can have the id, so the body must match too.
    if (found?.body.includes(JSON.stringify({ n, padding: PADDING })) && !found.torn) return true;
    (found?.torn ? this.torn : this.lost).add(name);
    // Or it would be copied for the rest of the soak, and a stop that hit it again would go uncounted.
    if (found?.torn) await connection.delete(id);
    return false;
  }

  async #enqueue(name: string, delay = 0): Promise<Accepted | undefined> {
    const n = this.#next++;
    try {
      const { id } = await this.#producer.enqueue(name, { n, padding: PADDING }, { delay });
      this.accepted.add(name);
      return { n, id };
    } catch (error) {
      if (!(error instanceof EnqueueError)) throw error;
      this.refused++;
      return undefined;
    }
  }
}
