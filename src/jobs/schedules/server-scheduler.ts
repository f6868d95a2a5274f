import type { Address } from '../../beanstalk/address.js';
import { Connection } from '../../beanstalk/connection.js';
import { show } from '../../common/checks.js';
import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import { connectionTimings, scheduleTimings } from '../../common/timings.js';
import { messageOf } from '../errors.js';
import { declaredFlag } from '../format/internal-tubes.js';
import type { Log } from '../log.js';
import type { Schedule } from './schedule.js';
import { listSchedules } from './stored-schedules.js';
import { type NextLook, Ticker } from './ticker.js';

interface Entry {
  readonly ticker: Ticker;
  /** It looks again at this time on the wall clock, or at `lookBy` on `performance.now()`, whichever comes first. */
  tick: number;
  lookBy: number;
  /** Whether its present trouble has been logged. */
  failing: boolean;
}

const msUntilDue = ({ tick, lookBy }: Entry): number => Math.min(tick - Date.now(), lookBy - performance.now());

/** Keeps a worker's schedules that have one server as their home, on a connection of its own. */
export class ServerScheduler {
  /** Resolves once each schedule has been looked at once, with success or not. */
  readonly tried: Promise<void>;
  readonly #server: Address;
  readonly #log: Log;
  readonly #entries: readonly Entry[];
  readonly #ended: Promise<void>;
  #connection: Connection | undefined;
  #sweptAt = -Infinity;
  #stopped = false;
  #wake: (() => void) | undefined;

  constructor(server: Address, schedules: readonly Schedule[], log: Log) {
    this.#server = server;
    this.#log = log;
    this.#entries = schedules.map((schedule) => ({
      ticker: new Ticker(schedule),
      tick: Infinity,
      lookBy: 0,
      failing: false,
    }));
    this.tried = this.#lookAtDue();
    this.#ended = this.tried.then(() => this.#run());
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
    await this.#connection?.close();
  }

  async #sleep(): Promise<void> {
    if (this.#stopped) return;
    const ms = Math.min(scheduleTimings.readClockMs, ...this.#entries.map(msUntilDue));
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => (timer = setTimeout((this.#wake = resolve), Math.max(1, Math.ceil(ms)))));
    clearTimeout(timer);
  }

  async #lookAtDue(): Promise<void> {
    // A server that has restarted may have lost the markers, and has lost the flags.
    const working = this.#connection?.open ? this.#connection : undefined;
    const connection = (this.#connection = working ?? this.#connect());
    const due = this.#entries.filter((entry) => !working || msUntilDue(entry) <= 0);
    await Promise.all(due.map((entry) => this.#look(connection, entry)));

    if (!connection.open || performance.now() - this.#sweptAt < scheduleTimings.sweepMs) return;
    this.#sweptAt = performance.now();
    await listSchedules(connection).catch(() => undefined);
  }

  async #look(connection: Connection, entry: Entry): Promise<void> {
    let next: NextLook = { inMs: scheduleTimings.retryMs };
    const what = `the schedule ${show(entry.ticker.schedule.id)}`;
    const { server } = connection;
    try {
      await connection.ready;
      next = await entry.ticker.look(connection);
      if (entry.failing) this.#log(`Running ${what} again.`, { code: 'SCHEDULE_RESUMED', server });
      entry.failing = false;
    } catch (error) {
      const message = `Cannot run ${what}, and will keep trying. ${messageOf(error)}`;
      if (!entry.failing) this.#log(message, { code: 'SCHEDULE_INTERRUPTED', server, error });
      entry.failing = true;
    }
    entry.tick = 'tick' in next ? next.tick : Infinity;
    entry.lookBy = performance.now() + ('inMs' in next ? next.inMs : scheduleTimings.checkMarkerMs);
  }

  #connect(): Connection {
    const connection = new Connection(this.#server, { timeoutMs: connectionTimings.silenceMs, log: this.#log });
    for (const { ticker } of this.#entries) connection.watch(declaredFlag(ticker.schedule.fingerprint));
    return connection;
  }
}
