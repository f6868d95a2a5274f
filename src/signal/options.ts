import { check, isObject } from './checks.js';
import { guard } from './guard.js';
import type { ConnectOptions, Slot } from './types.js';
import { warn } from './warn.js';

const NAMES = ['once', 'signal', 'onError'];

const isAbortSignal = (value: unknown): value is AbortSignal => isObject(value) && typeof value.aborted === 'boolean';

/** The option that has the most of the letters of `key`. */
function nearest(key: string): string {
  const misses = (name: string): number => key.replace(RegExp(`[${name}]`, 'gi'), '').length;
  return NAMES.reduce((best, name) => (misses(name) < misses(best) ? name : best));
}

/**
 * Checks the options of a listener. Other emitters take the listener's `this` in their place, so the methods of such an
 * object must not pass for options. An instance that does hold options, such as an AbortController, still counts.
 */
export function readOptions(options: unknown): ConnectOptions {
  if (!isObject(options)) return {};
  const { once, signal, onError } = options;
  // By its name, since a plain object may come from another realm or have no prototype.
  const kind = (options as { constructor?: { name: string } }).constructor?.name ?? 'Object';
  if (typeof once === 'function' || (kind !== 'Object' && (onError || !(once ?? signal)))) {
    warn(`Options must be a plain object, not this ${kind}. A listener gets no "this", so bind it.`);
    return { once: once === true, signal: isAbortSignal(signal) ? signal : undefined };
  }
  for (const key in options) {
    if (kind === 'Object' && !NAMES.includes(key) && options[key] !== undefined) {
      warn(`A listener has no option ${JSON.stringify(key)}, and ignores it. The nearest is ${nearest(key)}.`);
    }
  }
  check(!signal || isAbortSignal(signal), 'The signal option must be an AbortSignal', signal);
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
