/** A function that a signal calls with the emitted arguments. */
export type Slot<Args extends readonly unknown[]> = (...args: Args) => unknown;

/**
 * What subscribers get for an emission, as with RxJS's `fromEvent`: `undefined` for no argument, the argument itself
 * for one, an array for several.
 */
export type Value<Args extends readonly unknown[]> = Args extends readonly [unknown, unknown, ...unknown[]]
  ? Args
  : Args[0] | ([] extends Args ? undefined : never) | (Args['length'] extends 0 | 1 ? never : Args);

/** The options of one slot or listener. */
export interface ConnectOptions {
  /** Disconnects just before the first call. Default: false. */
  once?: boolean | undefined;
  /** Disconnects when this aborts. If it has aborted already, nothing is connected. */
  signal?: AbortSignal | undefined;
  /**
   * Takes what this slot throws, its promise rejects with or its Observable fails with, and the other slots still run.
   * What `onError` itself throws goes where the slot's error would have gone. Default: none.
   */
  onError?: ((error: unknown) => unknown) | undefined;
}
