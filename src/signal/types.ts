/** A function that a signal calls with the emitted arguments. */
export type Slot<Args extends unknown[]> = (...args: Args) => unknown;

/**
 * What subscribers get for an emission, as with RxJS's `fromEvent`: `undefined` for no argument, the argument itself
 * for one, an array for several.
 */
export type Value<Args extends unknown[]> = Args extends [unknown, unknown, ...unknown[]]
  ? Args
  : Args[0] | ([] extends Args ? undefined : never) | (Args['length'] extends 0 | 1 ? never : Args);

/** Ways for a slot to be disconnected by itself. */
export interface ConnectOptions {
  /** Disconnects just before the first call. Default: false. */
  once?: boolean | undefined;
  /** Disconnects when this aborts. If it has aborted already, nothing is connected. */
  signal?: AbortSignal | undefined;
}
