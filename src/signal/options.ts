import { check, isObject } from './checks.js';
import { guard } from './guard.js';
import type { ConnectOptions, Slot } from './types.js';
import { warn } from './warn.js';

const NAMES = ['once', 'signal', 'onError'];

const isFunction = (value: unknown): boolean => typeof value === 'function';
const isAbortSignal = (value: unknown): value is AbortSignal => isObject(value) && typeof value.aborted === 'boolean';

/**
 * Checks the options of a listener. Other emitters take the listener's `this` in their place, so the methods of such an
 * object must not pass for options. An instance that does hold options, such as an AbortController, still counts.
 */
export function readOptions(options: unknown): ConnectOptions {
  if (!isObject(options)) return {};
  const { once, signal, onError } = options;
  // By its name, since a plain object may come from another realm or have no prototype.
  const kind = (options as { constructor?: { name: string } }).constructor?.name ?? 'Object';
  const isPlain = kind === 'Object';
  const isThis = isPlain
    ? onError && Object.values(options).filter(isFunction).length > 1
    : onError !== undefined || !(once ?? isAbortSignal(signal));
  if (isThis || isFunction(once)) {
    warn(`This ${kind} was given as options. A listener gets no "this", so bind it.`);
    return { once: once === true, signal: isAbortSignal(signal) ? signal : undefined };
  }
  for (const key in options) {
    if (isPlain && !NAMES.includes(key) && options[key] !== undefined) {
      warn(`A listener has no option ${JSON.stringify(key)}, and ignores it. Use once, signal or onError.`);
    }
  }
  check(!signal || isAbortSignal(signal), 'The signal option must be an AbortSignal', signal);
  check(!onError || isFunction(onError), 'The onError option must be a function', onError);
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
