import type { Connection } from '../../beanstalk/connection.js';
import { clearTimeout, setTimeout } from '../../common/real-time.js';
import { adminTimings } from '../../common/timings.js';

const MAX_KEYS = 4;

/**
 * What an admin remembers of each server: the last few values, for a minute. They are tied to a connection, and so never
 * outlive a restart.
 */
export class Kept<T> {
  readonly #entries = new WeakMap<Connection, Map<string, { readonly value: T; readonly timer: NodeJS.Timeout }>>();

  get(connection: Connection, key = ''): T | undefined {
    return this.#entries.get(connection)?.get(key)?.value;
  }

  set(connection: Connection, value: T, key = ''): T {
    this.take(connection, key);
    const entries = this.#entries.get(connection) ?? new Map<string, { value: T; timer: NodeJS.Timeout }>();
    const [oldest] = entries.keys();
    if (oldest !== undefined && entries.size === MAX_KEYS) this.take(connection, oldest);
    const timer = setTimeout(() => entries.delete(key), adminTimings.keepMs).unref();
    this.#entries.set(connection, entries.set(key, { value, timer }));
    return value;
  }

  /** Forgets a value, and returns it. */
  take(connection: Connection, key: string): T | undefined {
    const entries = this.#entries.get(connection);
    const entry = entries?.get(key);
    clearTimeout(entry?.timer);
    entries?.delete(key);
    return entry?.value;
  }
}
