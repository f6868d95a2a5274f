import type { Connection } from '../../beanstalk/connection.js';
import { JobTooBigError } from '../../beanstalk/errors.js';
import { performance } from '../../common/real-time.js';
import { scheduleTimings } from '../../common/timings.js';
import { findUnfinishedJob } from '../find-job.js';
import { declaredFlag, scheduleTube, watchersIn } from '../format/internal-tubes.js';
import { readStamp } from '../format/receipt.js';
import { largestMarkerSize, type LastTick, type Marker, readMarker, writeMarker } from '../format/schedule-marker.js';
import { MarkerLock } from './marker-lock.js';
import type { Schedule } from './schedule.js';
import { fireTick } from './tick-job.js';

/** How soon a worker looks again at a tick that another worker is firing, since that one may die. */
const TAKEN_MS = 50;

/** When to look again: at a tick, which is a time on the wall clock, or else after a while. */
export type NextLook = { readonly tick: number } | { readonly inMs: number };

type State = Omit<Marker, 'revision'>;

/** One worker's part in one schedule. At each tick every worker goes for the schedule's marker, and one gets it. */
export class Ticker {
  readonly schedule: Schedule;
  readonly #tube: string;
  readonly #markerSize: number;
  /** The state that it saw last, or began with. From it, it puts a marker on a server that has none. */
  #known: State | undefined;
  /** The state after the last tick that it fired itself, which the server may have failed to store. */
  #afterOwnTick: State | undefined;
  /**
   * A worker that has just started replaces another version of its schedule. After that it gives way to a newer one.
   */
  #justStarted = true;
  /** The tick of another version that it has seen overdue, and since when by `performance.now()`. */
  #overdue: { readonly tick: number; readonly since: number } | undefined;

  constructor(schedule: Schedule) {
    this.schedule = schedule;
    this.#tube = scheduleTube(schedule.id);
    this.#known = this.#stateAfter(undefined);
    this.#markerSize = largestMarkerSize({ ...this.#known, revision: 0 });
  }

  /** Does whatever is due. */
  async look(connection: Connection): Promise<NextLook> {
    // A tick whose marker cannot be stored would be fired again by every worker.
    const { maxJobSize, server } = connection;
    if (this.#markerSize > maxJobSize) throw new JobTooBigError(this.#markerSize, maxJobSize, server);

    const job = await connection.peekReady(this.#tube);
    const seen = job && readMarker(job.body);
    if (seen && this.#isOwn(seen) && seen.next > Date.now()) return this.#remember(seen);
    if (seen && (await this.#givesWayTo(connection, seen))) return { inMs: scheduleTimings.standByMs };

    const update = (lock: MarkerLock): Promise<NextLook> => this.#update(connection, lock);
    let result = await MarkerLock.with(connection, this.#tube, update);
    if (result === 'no marker') {
      await connection.put(writeMarker({ ...(this.#known ?? this.#stateAfter(undefined)), revision: 0 }));
      result = await MarkerLock.with(connection, this.#tube, update);
    }
    return typeof result === 'object' ? result : { inMs: TAKEN_MS * (0.5 + Math.random()) };
  }

  async #update(connection: Connection, lock: MarkerLock): Promise<NextLook> {
    const marker = lock.marker ?? this.#known;
    if (marker && (await this.#givesWayTo(connection, marker))) return { inMs: scheduleTimings.standByMs };
    let state = marker && this.#isOwn(marker) ? marker : this.#stateAfter(marker);
    if (this.#afterOwnTick && this.#afterOwnTick.next > state.next) state = this.#afterOwnTick;

    const now = Date.now();
    if (state.next <= now) {
      const { ticks } = this.schedule;
      const tick = ticks.latest(state.next, now);
      const wanted = await this.#isWanted(connection, now - tick, state.last);
      if (!lock.fresh) return { inMs: 0 };
      const fired = wanted ? await fireTick(connection, this.schedule.jobFor(tick), tick) : undefined;
      state = { ...state, next: ticks.next(tick), last: fired?.last ?? state.last };
      if (fired) this.#afterOwnTick = state;
    }
    if (state !== lock.marker || !lock.tidy) await lock.replace(state);
    return this.#remember(state);
  }

  async #isWanted(connection: Connection, lateMs: number, last: LastTick | undefined): Promise<boolean> {
    const { missed, overlap } = this.schedule;
    if (missed === 'skip' && lateMs >= scheduleTimings.missedMs) return false;
    if (overlap === 'allow' || !last) return true;
    return !(await findUnfinishedJob(connection, { id: last.id, stamp: readStamp(last.stamp) }));
  }

  #isOwn(state: State): boolean {
    return state.fingerprint === this.schedule.fingerprint;
  }

  /** Whether `state` is another version of the schedule, which a worker that started later still declares and fires. */
  async #givesWayTo(connection: Connection, state: State): Promise<boolean> {
    if (this.#justStarted || this.#isOwn(state)) return false;
    this.#known = undefined;
    if (state.next <= Date.now()) {
      if (this.#overdue?.tick !== state.next) this.#overdue = { tick: state.next, since: performance.now() };
      if (performance.now() - this.#overdue.since > scheduleTimings.frozenMs) return false;
    }
    return watchersIn(await connection.statsTube(declaredFlag(state.fingerprint))) > 0;
  }

  /** This worker's version of the schedule, in place of `earlier`. New times catch up on nothing. */
  #stateAfter(earlier: State | undefined): State {
    const { id, fingerprint, cron, timeZone, job, ticks } = this.schedule;
    const sameTimes = earlier?.cron === cron && earlier.timeZone === timeZone;
    return {
      id,
      fingerprint,
      cron,
      timeZone,
      job,
      next: sameTimes ? earlier.next : ticks.next(Date.now()),
      last: earlier?.last,
    };
  }

  #remember(state: State): NextLook {
    this.#known = state;
    this.#justStarted = false;
    return { tick: state.next };
  }
}
