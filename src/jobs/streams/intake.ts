import { filter, map, merge, Observable, retry, tap, timer } from 'rxjs';
import type { Address } from '../../beanstalk/address.js';
import { CLOSE_MS } from '../../beanstalk/channel.js';
import { JobStalledError, messageOf, type ShutdownError, UnreadableJobError } from '../errors.js';
import { ANSWERED, Feed } from './feed.js';
import { HeldJob, type JobHost } from './held-job.js';
import { Holder } from './holder.js';
import type { Reservation } from './reservation.js';
import type { ReserveSettings } from './reserve-options.js';
import { Roster } from './roster.js';
import { Slots } from './slots.js';

/** From about 0.1 s up to 2 s, jittered so that a fleet does not return to a restarted server all at once. */
const reconnectDelay = (_error: unknown, count: number): Observable<0> =>
  timer(Math.min(2000, 50 * 2 ** count) * (0.5 + Math.random() / 2));

/** The jobs of a pool, for one subscriber, with the slots and connections behind them. */
export class Intake implements JobHost {
  /** Never fails or completes. A job with a `refusal` is to be buried, not run. */
  readonly jobs: Observable<HeldJob>;
  readonly slots: Slots;
  /** Resolves once each server has been tried once, or reserving has stopped. */
  readonly tried: Promise<void>;
  stopped = false;
  readonly #settings: ReserveSettings;
  readonly #holders = new Set<Holder>();
  readonly #live = new Roster<HeldJob>();

  constructor(settings: ReserveSettings) {
    this.#settings = settings;
    this.slots = new Slots(settings.concurrency, settings.rateLimit);

    const sources: Observable<Reservation | typeof ANSWERED>[] = [];
    const tries = settings.servers.map(
      (server) => new Promise<void>((onTried) => sources.push(this.#reserveFrom(server, onTried))),
    );
    this.tried = Promise.all(tries).then(() => undefined);
    this.jobs = merge(...sources).pipe(
      map((reserved) => (reserved === ANSWERED ? undefined : this.#admit(reserved))),
      filter((job) => job !== undefined),
      tap({ finalize: () => (this.stopped = true) }),
    );
  }

  left(job: HeldJob): void {
    this.#live.remove(job);
    this.slots.finish();
  }

  /** Aborts every job that has a slot, and hands it back. */
  interrupt(reason: ShutdownError): void {
    for (const job of this.#live.members()) job.interrupt(reason);
  }

  /** After reserving has stopped: resolves once no socket is left, which a silent server can delay only briefly. */
  async close(): Promise<void> {
    const deadline = setTimeout(() => this.#holders.forEach(({ connection }) => connection.destroy()), CLOSE_MS);
    await Promise.all([...this.#holders].map(({ closed }) => closed));
    clearTimeout(deadline);
  }

  /** One server's jobs. It reconnects for as long as it is subscribed, and reports each outage once. */
  #reserveFrom(server: Address, onTried: () => void): Observable<Reservation | typeof ANSWERED> {
    const { heartbeatMs, log } = this.#settings;
    let down = false;
    return new Observable<Reservation | typeof ANSWERED>((subscriber) => {
      const feed = new Feed(() => this.#connect(server), this.slots, heartbeatMs, subscriber);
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
    );
  }

  #connect(server: Address): Holder {
    const holder = new Holder(server, this.#settings);
    this.#holders.add(holder);
    void holder.closed.then(() => this.#holders.delete(holder));
    return holder;
  }

  #admit(reservation: Reservation): HeldJob | undefined {
    const { stalls, buries, tube, body } = reservation;
    // Each bury allows one more stall, so that a kicked job runs again. One that is further past the limit is handed
    // back, which counts as a bury, until a single kick is enough for that.
    const pastLimit = stalls - buries - this.#settings.maxStalls;
    if (pastLimit > 0) {
      const free = (): void => this.slots.finish();
      reservation.handBack().then(free, free);
      return undefined;
    }

    let job: HeldJob;
    try {
      const { name, args } = this.#settings.codec.decode(body);
      job = new HeldJob(reservation, this, name, args, pastLimit === 0 ? new JobStalledError(stalls) : undefined);
    } catch (error) {
      job = new HeldJob(reservation, this, tube, undefined, new UnreadableJobError(error));
    }
    this.#live.add(job);
    return job;
  }
}
