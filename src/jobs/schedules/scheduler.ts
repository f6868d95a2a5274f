import type { Connection } from '../../beanstalk/connection.js';
import { isServerError } from '../../beanstalk/errors.js';
import { show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import type { Log } from '../../common/log-entry.js';
import { clearTimeout, performance, setTimeout, sleep } from '../../common/real-time.js';
import { scheduleTimings } from '../../common/timings.js';
import { messageOf } from '../model/index.js';
import { type ClientSettings, declaredFlag, ServerPool } from '../protocol/index.js';
import type { Schedule } from './schedule.js';
import { listSchedules } from './stored-schedules.js';
import { type NextLook, Ticker } from './ticker.js';

interface NextTick {
  readonly ticker: Ticker;
  /** It looks again at this time on the wall clock, or at `lookBy` on `performance.now()`, whichever comes first. */
  tick: number;
  lookBy: number;
  /** Its present trouble, which has been logged. */
  trouble: unknown;
}

const msUntilDue = ({ tick, lookBy }: NextTick): number => Math.min(tick - Date.now(), lookBy - performance.now());

/** Fires a worker's schedules, from when it is made until `stop`. It has a connection of its own to each server. */
export class Scheduler {
  readonly #log: Log;
  readonly #pool: ServerPool;
  readonly #entries: readonly NextTick[];
  readonly #firstLook: Promise<void>;
  readonly #ended: Promise<void>;
  /** The connections that have raised the schedules' flags. */
  readonly #declaring = new WeakSet<Connection>();
  /** Those of them on which each schedule has been looked at. */
  readonly #seen = new WeakSet<Connection>();
  #sweptAt = -Infinity;
  #stopped = false;
  #wake: (() => void) | undefined;

  constructor(schedules: readonly Schedule[], settings: ClientSettings) {
    this.#log = settings.log;
    this.#pool = new ServerPool(settings, { poolSilenceMs: scheduleTimings.poolSilenceMs });
    this.#entries = schedules.map((schedule) => ({
      ticker: new Ticker(schedule),
      tick: Infinity,
      lookBy: 0,
      trouble: undefined,
    }));
    this.#stopped = schedules.length === 0;
    this.#firstLook = this.#stopped ? Promise.resolve() : this.#lookAtDue();
    this.#ended = this.#firstLook.then(() => this.#run());
  }

  get reachesServer(): boolean {
    return this.#pool.servers.some(({ established }) => established);
  }

  /** Resolves once each schedule has been tried once. Rejects for one that the servers could never keep. */
  async tried(): Promise<void> {
    await this.#firstLook;
    for (const { trouble } of this.#entries) if (trouble instanceof InvalidInputError) throw trouble;
  }

  /** Lets a tick that is under way finish, so that no other worker repeats it. A silent server gets 5 seconds. */
  async stop(): Promise<void> {
    this.#stopped = true;
    this.#wake?.();
    await this.#ended;
  }

  async #run(): Promise<void> {
    await this.#sleep();
    while (!this.#stopped) {
      await this.#lookAtDue();
      await this.#sleep();
    }
    await this.#pool.close();
  }

  async #sleep(): Promise<void> {
    if (this.#stopped) return;
    const ms = Math.min(scheduleTimings.readClockMs, ...this.#entries.map(msUntilDue));
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => (timer = setTimeout((this.#wake = resolve), Math.max(1, Math.ceil(ms)))));
    clearTimeout(timer);
  }

  async #lookAtDue(): Promise<void> {
    const working = this.#connect();
    // A server that has restarted may have lost the markers, and has lost the flags.
    const isNew = (await working.catch(() => [])).some((connection) => !this.#seen.has(connection));
    const due = this.#entries.filter((entry) => isNew || msUntilDue(entry) <= 0);
    await Promise.all(due.map((entry) => this.#look(working, entry)));

    const connections = await working.catch(() => []);
    for (const connection of connections) this.#seen.add(connection);
    if (connections.length === 0 || performance.now() - this.#sweptAt < scheduleTimings.sweepMs) return;
    this.#sweptAt = performance.now();
    await Promise.allSettled(connections.map(listSchedules));
  }

  async #look(working: Promise<readonly Connection[]>, entry: NextTick): Promise<void> {
    let next: NextLook = { inMs: scheduleTimings.retryMs };
    const what = `the schedule ${show(entry.ticker.schedule.id)}`;
    try {
      const connections = await working;
      next = await entry.ticker.look(connections);
      const server = connections[0]?.server;
      if (entry.trouble) this.#log(`Running ${what} again.`, { code: 'SCHEDULE_RESUMED', server });
      entry.trouble = undefined;
    } catch (error) {
      const message = `Cannot run ${what}, and will keep trying. ${messageOf(error)}`;
      const server = isServerError(error) ? error.server : undefined;
      if (!entry.trouble) this.#log(message, { code: 'SCHEDULE_INTERRUPTED', server, error });
      entry.trouble = error;
    }
    entry.tick = 'tick' in next ? next.tick : Infinity;
    entry.lookBy = performance.now() + ('inMs' in next ? next.inMs : scheduleTimings.checkMarkerMs);
  }

  /** The connections that work. Once one does, the others get only a moment. It rejects if none can be made. */
  async #connect(): Promise<Connection[]> {
    const connections = this.#pool.servers.map((server) => server.connection());
    const opened = connections.filter((connection) => !this.#declaring.has(connection));
    for (const connection of opened) {
      this.#declaring.add(connection);
      for (const { ticker } of this.#entries) connection.watch(declaredFlag(ticker.schedule.fingerprint));
    }
    await Promise.any(connections.map(({ ready }) => ready)).catch((error: unknown) => {
      const { errors } = error as AggregateError;
      throw errors[0];
    });
    const others = opened.filter(({ established }) => !established).map(({ ready }) => ready);
    if (others.length > 0) await Promise.race([Promise.allSettled(others), sleep(scheduleTimings.connectMs)]);
    return this.#pool.servers.flatMap(({ established }) => established ?? []);
  }
}
