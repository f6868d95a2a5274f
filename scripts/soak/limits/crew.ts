import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { type ClientOptions, EnqueueError, Producer } from 'signalstalk/jobs';
import { Faults } from '../audit/faults.js';
import type { Outage } from '../cluster.js';
import type { Draw } from '../draw.js';
import { Ledger } from '../outbox/ledger.js';
import { print, Tally } from '../tally.js';
import { WorkerProcess } from '../worker-process.js';
import { openLedger } from '../worker/ledger.js';

const NAME = 'limited';
const WORKERS = 3;
const [RATE, PLACES] = [{ max: 50, perMs: 1000 }, 4];
const BACKLOG = 100;
const MAX_UP_MS = 3000;
/** After a server is back, it takes this long until it has the whole count: to reconnect, and then for one period. */
const CATCH_UP_MS = 2000 + RATE.perMs;
const LONGEST_PAUSE_MS = 10_000;

/** Jobs come in runs: quick ones, which the rate holds back, and slow ones, which the places do. */
const msOf = (n: number) => (Math.floor(n / (2 * RATE.max)) % 2 ? 120 : 10);

/** Three workers that share a rate and a concurrency. They always have a backlog, and are killed in turn. */
export class Crew {
  readonly #workers: WorkerProcess[];
  readonly #ledger: Ledger;
  readonly #note: ReturnType<typeof openLedger>;
  readonly #producer: Producer;
  #isCalm = false;
  #running: Promise<unknown> | undefined;

  /** Unless it `isShared`, each worker has the limits for itself. */
  constructor(
    options: ClientOptions,
    folder: string,
    isShared: boolean,
    private readonly fail: (error: unknown) => void,
  ) {
    const ledger = join(folder, 'limits');
    [this.#ledger, this.#note] = [new Ledger(ledger), openLedger(ledger)];
    this.#producer = new Producer({ ...options, timeoutMs: 5000 });
    const limits = { rateLimit: RATE, concurrency: PLACES };
    const settings = { name: NAME, limits: isShared ? { shared: limits } : limits, servers: options.servers, ledger };
    const script = new URL('worker.js', import.meta.url);
    this.#workers = Array.from({ length: WORKERS }, () => new WorkerProcess(script, [JSON.stringify(settings)], fail));
  }

  async start(draw: Draw) {
    await Promise.all(this.#workers.map((worker) => worker.restart()));
    this.#running = Promise.all([this.#feed(), this.#harass(draw)]).catch(this.fail);
  }

  /** Resolves once no more jobs or kills will come. */
  async calm() {
    this.#isCalm = true;
    await this.#running;
  }

  /** Prints its figures, and gives a line for each kind of fault. A limit may be passed only if no server has the count. */
  audit(outages: readonly Outage[]) {
    const lacksCount = (server: number, at: number) =>
      outages.some(({ victim, from, to }) => victim === server && from <= at && at <= to + CATCH_UP_MS);
    const [faults, starts, reached, passed] = [new Faults(), new Tally(), new Tally(), new Tally()];
    const running = new Map<string, number>();
    const times: number[] = [];
    for (const [step, pid = '', n = '', time] of this.#ledger.catchUp().entries) {
      running.set(pid, step === 'killed' ? -Infinity : (running.get(pid) ?? 0) + (step === 'began' ? 1 : -1));
      if (step !== 'began') continue;
      const at = Number(time);
      if (at - (times.at(-1) ?? at) > LONGEST_PAUSE_MS) faults.add('Limited jobs that began after a long pause', n);
      times.push(at);
      const isExcused = lacksCount(0, at) && lacksCount(1, at);
      starts.add(isExcused ? 'soon after both servers were down' : 'checked');
      const over = {
        concurrency: [...running.values()].reduce((sum, count) => sum + Math.max(0, count), 0) - PLACES,
        // The clocks are rounded to milliseconds.
        rate: times.slice(-2 * RATE.max).filter((each) => at - each < RATE.perMs - 1).length - RATE.max,
      };
      for (const [limit, by] of Object.entries(over)) {
        if (by === 0) reached.add(limit);
        else if (by > 0 && isExcused) passed.add(limit);
        else if (by > 0) faults.add(`Jobs that passed the shared ${limit}`, n);
      }
    }
    if (reached.size < 2 || !starts.has('checked')) faults.add('Ingredients that never happened', 'shared limits');
    print('limit starts', starts.total, starts);
    print('limit kills', this.#ledger.all('killed').length);
    print('limit full', reached.total, reached);
    print('limit passed', passed.total, passed);
    return faults.describe();
  }

  async close() {
    await this.calm();
    await Promise.all(this.#workers.map((worker) => worker.kill()));
    this.#ledger.close();
  }

  async #feed() {
    for (let n = 0; !this.#isCalm;) {
      await pause(200);
      const wanted =
        BACKLOG +
        new Set(
          this.#ledger
            .catchUp()
            .all('began')
            .map(([, job]) => job),
        ).size;
      try {
        for (; n < wanted; n++) await this.#producer.enqueue(NAME, { n, ms: msOf(n) });
      } catch (error) {
        if (!(error instanceof EnqueueError)) throw error;
      }
    }
  }

  async #harass(draw: Draw) {
    for (let turn = 0; !this.#isCalm; turn++) {
      await pause(draw('limited worker up', turn) * MAX_UP_MS);
      const worker = this.#workers[turn % WORKERS];
      // Before the kill, since another worker may have its places at once.
      this.#note('killed', String(worker?.pid));
      await worker?.restart();
    }
  }
}
