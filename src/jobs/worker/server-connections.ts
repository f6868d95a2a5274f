import { ReservingConnection, type Source } from './reserving-connection.js';
import type { ReserveSettings } from './settings.js';

/** Each is an open file of the server, which usually has 1,024 for all of its clients. */
const MAX_CONNECTIONS = 4;

/** For each job that is settled, beanstalkd goes through all the others of its connection. This many begin to tell. */
const CROWDED = 1000;

type OnFailure = (error: unknown) => void;

/**
 * A source's connections to its server. It needs several, since a connection that waits for a job cannot send the
 * commands for the jobs that it holds. A retired connection stays open, and counts, until its jobs are settled.
 */
export class ServerConnections {
  readonly source: Source;
  readonly #settings: ReserveSettings;
  readonly #all = new Set<ReservingConnection>();

  constructor(source: Source, settings: ReserveSettings) {
    this.source = source;
    this.#settings = settings;
  }

  /** Those that have not closed, retired or not. */
  all(): ReservingConnection[] {
    return [...this.#all];
  }

  /** `onFailure` is called if the new connection cannot be made, or ends without having been retired. */
  open(onFailure: OnFailure): ReservingConnection {
    const opened = new ReservingConnection(this.source, this.#settings);
    this.#all.add(opened);
    opened.ready.catch(onFailure);
    void opened.closed.then((error) => {
      this.#all.delete(opened);
      if (!opened.retired) onFailure(error);
    });
    return opened;
  }

  /** A connection that holds no job: one that is open, or else a new one. Undefined if no more may be opened. */
  findEmpty(onFailure: OnFailure): ReservingConnection | undefined {
    const spare = this.#inUse().find(({ empty }) => empty);
    return spare ?? (this.#all.size < MAX_CONNECTIONS ? this.open(onFailure) : undefined);
  }

  /** The connection to reserve on: `current`, unless it has far more jobs than another has or would have. */
  uncrowded(current: ReservingConnection, onFailure: OnFailure): ReservingConnection {
    if (current.load < CROWDED) return current;
    const roomier = this.#inUse().find(({ load }) => load + CROWDED <= current.load);
    return roomier ?? this.findEmpty(onFailure) ?? current;
  }

  /** Closes those that hold no job, but for `kept`. */
  retireEmpty(kept: ReservingConnection): void {
    for (const each of this.#inUse()) if (each !== kept && each.empty) each.retire();
  }

  retireAll(): void {
    for (const each of this.#inUse()) each.retire();
  }

  #inUse(): ReservingConnection[] {
    return this.all().filter(({ retired }) => !retired);
  }
}
