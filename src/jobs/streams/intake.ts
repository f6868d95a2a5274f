import { filter, merge, Observable, retry, tap, timer } from 'rxjs';
import type { Address } from '../../beanstalk/address.js';
import { MAX_SILENCE_MS } from '../../beanstalk/limits.js';
import { clearTimeout, setTimeout } from '../../common/real-time.js';
import { messageOf, type ShutdownError } from '../errors.js';
import { Dispatcher } from './dispatcher.js';
import { ANSWERED, Feed, type FeedHost } from './feed.js';
import type { HeldJob } from './held-job.js';
import { Holder } from './holder.js';
import type { Reservation } from './reservation.js';
import type { ReserveSettings } from './reserve-options.js';
import { Slots } from './slots.js';

/** From about 0.1 s up to 2 s, jittered so that a fleet does not return to a restarted server all at once. */
const reconnectDelay = (_error: unknown, count: number): Observable<0> =>
  timer(Math.min(2000, 50 * 2 ** count) * (0.5 + Math.random() / 2));

/** The jobs of a pool, for one subscriber, with the slots and connections behind them. */
export class Intake implements FeedHost {
  /** Never fails or completes. A job with a `refusal` is to be buried, not run. */
  readonly jobs: Observable<HeldJob>;
  readonly slots: Slots;
  /** Resolves once each server has been tried once, or reserving has stopped. */
  readonly tried: Promise<void>;
  mayWait = true;
  /** How many jobs the servers have handed over so far, whether or not they were run. */
  received = 0;
  readonly #settings: ReserveSettings;
  readonly #holders = new Set<Holder>();
  #dispatcher: Dispatcher | undefined;

  constructor(settings: ReserveSettings) {
    this.#settings = settings;
    this.slots = new Slots(settings.concurrency, settings.rateLimit);

    const sources: Observable<Reservation>[] = [];
    const tries = settings.servers.map(
      (server) => new Promise<void>((onTried) => sources.push(this.#reserveFrom(server, onTried))),
    );
    this.tried = Promise.all(tries).then(() => undefined);
    this.jobs = new Observable((subscriber) => {
      const dispatcher = (this.#dispatcher = new Dispatcher(settings, this.slots, (job) => subscriber.next(job)));
      subscriber.add(merge(...sources).subscribe((reservation) => dispatcher.add(reservation)));
      return () => dispatcher.stop();
    });
  }

  get stopped(): boolean {
    return this.#dispatcher?.stopped ?? false;
  }

  /** Whether no job is running or in hand. One may still be on its way from a server. */
  get idle(): boolean {
    return this.slots.running === 0 && ![...this.#holders].some(({ hasJobs }) => hasJobs);
  }

  /** Resolves once every command so far has been answered, to false if a connection failed first. */
  async answered(): Promise<boolean> {
    const open = [...this.#holders].map(({ connection }) => connection).filter((connection) => !connection.idle);
    return (await Promise.all(open.map((connection) => connection.ping()))).every(Boolean);
  }

  connect(server: Address): Holder {
    const holder = new Holder(server, this.#settings, () => this.received++);
    this.#holders.add(holder);
    void holder.closed.then(() => this.#holders.delete(holder));
    return holder;
  }

  connectionsTo({ label }: Address): number {
    return [...this.#holders].filter(({ connection }) => connection.server === label).length;
  }

  /** Aborts every job that has started, and hands it back. */
  interrupt(reason: ShutdownError): void {
    this.#dispatcher?.interrupt(reason);
  }

  /** After reserving has stopped: resolves once no socket is left, which a silent server can delay for 5 seconds. */
  async close(): Promise<void> {
    const deadline = setTimeout(() => this.#holders.forEach(({ connection }) => connection.destroy()), MAX_SILENCE_MS);
    await Promise.all([...this.#holders].map(({ closed }) => closed));
    clearTimeout(deadline);
  }

  /** One server's jobs. It reconnects for as long as it is subscribed, and reports each outage once. */
  #reserveFrom(server: Address, onTried: () => void): Observable<Reservation> {
    const { log } = this.#settings;
    let down = false;
    return new Observable<Reservation | typeof ANSWERED>((subscriber) => {
      const feed = new Feed(server, this, subscriber);
      feed.ready.then(onTried, () => undefined);
      return () => feed.stop();
    }).pipe(
      tap({
        next: () => (down = false),
        error: (error: unknown) => {
          if (!down) log(`Cannot reserve from ${messageOf(error)}. Reconnecting until it is back.`);
          down = true;
        },
        finalize: onTried,
      }),
      retry({ delay: reconnectDelay, resetOnSuccess: true }),
      filter((reserved) => reserved !== ANSWERED),
    );
  }
}
