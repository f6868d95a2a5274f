import { setTimeout as pause } from 'node:timers/promises';
import { Admin, type ClientOptions, EnqueueError, Producer } from 'signalstalk/jobs';
import { Cancels, type Stored } from './cancels.js';
import type { Cluster } from './cluster.js';
import { EVENT, type SoakEvent } from './events/audience.js';
import { LINE, MAIN, type PlannedJob } from './plan.js';
import { Requests } from './requests.js';
import { copyOf } from './worker/ledger.js';

const JOBS_PER_EVENT = 20;

/** Everything that the soak asks of the queue: jobs, requests, cancels and events. */
export class Traffic {
  readonly requests: Requests;
  readonly cancels: Cancels;
  /** Every job below this number is enqueued. Those of `cancelInLine` come after the planned ones. */
  total: number;
  /** By job, the copy that its receipt named. A request has none. */
  readonly copies: number[];
  /** Those whose `publish` has resolved. */
  readonly events: SoakEvent[] = [];
  readonly #servers: string[];
  readonly #producer: Producer;
  readonly #admin: Admin;

  constructor(
    readonly planned: number,
    options: ClientOptions,
    cluster: Cluster,
    private readonly signal: AbortSignal,
    private readonly fail: (error: unknown) => void,
  ) {
    this.total = planned;
    this.copies = Array.from({ length: planned }, () => -1);
    this.#servers = cluster.addresses;
    this.#producer = new Producer({ ...options, timeoutMs: 5000 });
    this.#admin = new Admin({ ...options, timeoutMs: 30_000 });
    this.requests = new Requests(this.#producer, cluster, signal);
    this.cancels = new Cancels(this.#producer, this.#admin, cluster, signal);
  }

  /** It waits neither for a request's end nor for a cancel. */
  async send(job: PlannedJob) {
    if (job.args.n % JOBS_PER_EVENT === 0) await this.publish({ n: job.args.n, mark: 'planned' });
    if (job.args.word !== undefined) {
      this.requests.ask(job.args).catch(this.fail);
      return;
    }
    const stored = await this.#enqueue(MAIN, job);
    if (job.cancelAfterMs !== undefined) this.cancels.cancel(stored, job.cancelAfterMs).catch(this.fail);
  }

  /** One that rejects is owed to nobody. */
  async publish(event: SoakEvent) {
    try {
      await this.#producer.publish(EVENT, event);
      this.events.push(event);
    } catch (error) {
      if (!(error instanceof EnqueueError)) throw error;
    }
  }

  /**
   * A prefetched job seldom waits long enough for a cancel to find it. So this lines jobs up behind a long one, in a
   * consumer with one place, and cancels from the back. Resolves to whether both cancels met a job that it held.
   */
  async cancelInLine() {
    const add = (ms: number) => this.#enqueue(LINE, { args: { n: this.total++, ms } });
    // A worker fetches ahead only once it has completed some jobs.
    for (const quick of await Promise.all([0, 0, 0, 0].map(add))) await this.#reaches(quick, undefined);
    const long = await add(3000);
    await this.#reaches(long, 'running');
    const behind = await add(0);
    await this.#reaches(behind, 'running');
    // A worker that does not prefetch may hold a job with no place too, but hands it back within 100 ms.
    return [await this.cancels.cancel(behind, 150), await this.cancels.cancel(long)].every(Boolean);
  }

  /** Gives up after about a second. */
  async #reaches(job: Stored, state: string | undefined) {
    for (let looks = 0; looks < 40 && (await this.cancels.stateOf(job)) !== state; looks++) await pause(25);
  }

  async #enqueue(name: string, { args, options }: PlannedJob): Promise<Stored> {
    const since = Date.now();
    for (;;) {
      this.signal.throwIfAborted();
      try {
        const receipt = await this.#producer.enqueue(name, args, options);
        this.copies[args.n] = copyOf(receipt, this.#servers);
        return { n: args.n, since, receipt };
      } catch (error) {
        if (!(error instanceof EnqueueError)) throw error;
        await pause(10);
      }
    }
  }
}
