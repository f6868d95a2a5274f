import type { Connection } from '../../beanstalk/connection.js';
import { show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { performance } from '../../common/real-time.js';
import { scheduleTimings } from '../../common/timings.js';
import {
  awaitedFlag,
  declaredFlag,
  findUnfinishedJob,
  isFlagUp,
  type Marker,
  type MarkerLock,
  readStamp,
} from '../protocol/index.js';
import { fireTick, type Schedule } from './schedule.js';
import { currentState, largestMarkerSize, type LastTick, markerOf, type ScheduleState } from './stored-schedules.js';

/** How soon a worker looks again at a tick that another worker is firing, since that one may die. */
const TAKEN_MS = 50;

/** When to look again: at a tick, which is a time on the wall clock, or else after a while. */
export type NextLook = { readonly tick: number } | { readonly inMs: number };

type State = Omit<ScheduleState, 'revision'>;

async function isUp(connections: readonly Connection[], flag: string): Promise<boolean> {
  return (await Promise.all(connections.map((each) => isFlagUp(each, flag)))).includes(true);
}

/** One worker's part in one schedule. At each tick every worker goes for the schedule's marker, and one gets it. */
export class Ticker {
  readonly schedule: Schedule;
  readonly #marker: Marker<ScheduleState>;
  readonly #markerSize: number;
  /** The state that it saw last, or began with. From it, it puts a marker on a server that has none. */
  #known: State | undefined;
  /** The latest state that it has seen or made. A server may have failed to store that, or have been down. */
  #latest: State | undefined;
  /**
   * A worker that has just started replaces another version of its schedule. After that it gives way to a newer one.
   */
  #justStarted = true;
  /** The tick of another version that it has seen overdue, and since when by `performance.now()`. */
  #overdue: { readonly tick: number; readonly since: number } | undefined;
  /** The flag by which it tells the other workers which tick it waits for. */
  readonly #flags = new WeakMap<Connection, string | undefined>();

  constructor(schedule: Schedule) {
    this.schedule = schedule;
    this.#marker = markerOf(schedule.id);
    this.#known = this.#stateAfter(undefined);
    this.#markerSize = largestMarkerSize({ ...this.#known, revision: 0 });
  }

  /** Does whatever is due, on the servers that answer. */
  async look(connections: readonly Connection[]): Promise<NextLook> {
    for (const connection of connections) this.#checkFits(connection);
    const markers = await Promise.all(connections.map((connection) => this.#marker.peek(connection)));
    const seen = currentState(markers.filter((marker) => marker !== undefined));
    const isSettled = markers.every((marker) => marker && this.#isOwn(marker) && marker.next === seen?.next);
    if (seen && isSettled && seen.next > Date.now() && !this.#isFarAhead(seen))
      return this.#remember(connections, seen);
    if (seen && (await this.#givesWayTo(connections, seen))) return { inMs: scheduleTimings.standByMs };

    const first = { ...(seen ?? this.#known ?? this.#stateAfter(undefined)), revision: 0 };
    const result = await this.#marker.lock(connections, (lock) => this.#update(connections, lock), first);
    return typeof result === 'object' ? result : { inMs: TAKEN_MS * (0.5 + Math.random()) };
  }

  /** A tick whose marker cannot be stored would be fired again by every worker. */
  #checkFits({ maxJobSize, server }: Connection): void {
    if (this.#markerSize <= maxJobSize) return;
    const problem = `The schedule ${show(this.schedule.id)} needs ${this.#markerSize} bytes, and ${server} takes at most ${maxJobSize}.`;
    throw new InvalidInputError('args', `${problem} Pass an id in place of the data.`);
  }

  async #update(connections: readonly Connection[], lock: MarkerLock<ScheduleState>): Promise<NextLook> {
    const { ticks, fingerprint } = this.schedule;
    const marker = lock.state ?? this.#known;
    if (marker && (await this.#givesWayTo(connections, marker))) return { inMs: scheduleTimings.standByMs };
    let state = marker && this.#isOwn(marker) ? marker : this.#stateAfter(marker);
    if (this.#latest && this.#latest.next > state.next) state = this.#latest;

    if (this.#isFarAhead(state)) {
      // If another worker waits for that tick, nothing says which clock is wrong, and that worker fires it.
      this.#flag(connections, undefined);
      if (await isUp(connections, awaitedFlag(fingerprint, state.next))) return { inMs: scheduleTimings.standByMs };
      state = { ...state, next: ticks.next(Date.now()) };
      this.#latest = undefined;
    }
    const now = Date.now();
    if (state.next <= now) {
      const tick = ticks.latest(state.next, now);
      const wanted = await this.#isWanted(connections, now - tick, state.last);
      if (!lock.fresh) return { inMs: 0 };
      const fired = wanted ? await fireTick(connections, this.schedule.jobFor(tick), tick) : undefined;
      state = { ...state, next: ticks.next(tick), last: fired?.last ?? state.last };
      if (fired) this.#latest = state;
    }
    this.#flag(connections, state.next);
    const isCurrent = (copy: State): boolean => this.#isOwn(copy) && copy.next === state.next;
    if (state !== lock.state || !lock.isTidy(isCurrent)) await lock.replace(state);
    return this.#remember(connections, state);
  }

  async #isWanted(connections: readonly Connection[], lateMs: number, last: LastTick | undefined): Promise<boolean> {
    const { missed, overlap } = this.schedule;
    if (missed === 'skip' && lateMs >= scheduleTimings.missedMs) return false;
    if (overlap === 'allow' || !last) return true;
    // After a restart, only the job's tube and age tell which server has it.
    const job = { id: last.id, stamp: readStamp(last.stamp) };
    const own = connections.filter(({ instance }) => instance === job.stamp?.instance);
    const found = (own.length > 0 ? own : connections).map((connection) => findUnfinishedJob(connection, job));
    return !(await Promise.all(found)).some(Boolean);
  }

  /** Whether the next tick is not the one that this worker's clock puts next, but a later one. */
  #isFarAhead({ next }: State): boolean {
    const soon = Date.now() + scheduleTimings.skewMs;
    return next > soon && next > this.schedule.ticks.next(soon);
  }

  #flag(connections: readonly Connection[], tick: number | undefined): void {
    const flag = tick === undefined ? undefined : awaitedFlag(this.schedule.fingerprint, tick);
    for (const connection of connections) {
      const earlier = this.#flags.get(connection);
      if (flag !== undefined) connection.watch(flag);
      if (earlier !== undefined) connection.unwatch(earlier);
      this.#flags.set(connection, flag);
    }
  }

  #isOwn(state: State): boolean {
    return state.fingerprint === this.schedule.fingerprint;
  }

  /** Whether `state` is another version of the schedule, which a worker that started later still declares and fires. */
  async #givesWayTo(connections: readonly Connection[], state: State): Promise<boolean> {
    if (this.#justStarted || this.#isOwn(state)) return false;
    this.#known = undefined;
    if (state.next <= Date.now()) {
      if (this.#overdue?.tick !== state.next) this.#overdue = { tick: state.next, since: performance.now() };
      if (performance.now() - this.#overdue.since > scheduleTimings.frozenMs) return false;
    }
    return isUp(connections, declaredFlag(state.fingerprint));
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

  #remember(connections: readonly Connection[], state: State): NextLook {
    this.#flag(connections, state.next);
    this.#known = this.#latest = state;
    this.#justStarted = false;
    return { tick: state.next };
  }
}
