import { check, isObject } from './checks.js';
import { guard } from './slot-calls.js';
import type { ConnectOptions, Slot } from './types.js';

/** Checks the options of a listener. They are a plain object, or an AbortController for its `signal`. */
export function readOptions(options: unknown = {}): ConnectOptions {
  check(isObject(options), 'Options must be an object', options);
  // By its name, since a plain object may come from another realm or have no prototype.
  const kind = (options as { constructor?: { name: string } }).constructor?.name ?? 'Object';
  if (kind === 'Object') {
    // Not common/option-names.ts, which would take a tenth of the root bundle.
    for (const key in options) {
      if (['once', 'signal', 'onError'].includes(key) || options[key] === undefined) continue;
      throw new TypeError(`A listener has no option "${key}". Use once, signal or onError.`);
    }
  } else if (kind !== 'AbortController') {
    // Other emitters take the listener's `this` in this place.
    throw new TypeError(`Options must be a plain object, not ${kind}. A listener has no "this", so bind it.`);
  }
  const { once, signal, onError } = options;
  check(!once || typeof once === 'boolean', 'The once option must be a boolean', once);
  check(
    !signal || typeof (signal as AbortSignal).aborted === 'boolean',
    'The signal option must be an AbortSignal',
    signal,
  );
  check(!onError || typeof onError === 'function', 'The onError option must be a function', onError);
  return { once, signal, onError } as ConnectOptions;
}

/** `slot`, as the options `once` and `onError` have it. `disconnect` ends its subscription. */
export function applyOptions<Args extends readonly unknown[]>(
  slot: Slot<Args>,
  { once, onError }: ConnectOptions,
  disconnect: () => void,
): Slot<Args> {
  const call = guard(slot, onError);
  if (!once) return call;
  return (...args) => {
    disconnect();
    return call(...args);
  };
}
