/** Throws a TypeError such as "A slot must be a function, not undefined." unless `valid`. */
export function check(valid: boolean, rule: string, value: unknown): asserts valid {
  if (!valid) throw new TypeError(`${rule}, not ${value === null ? 'null' : typeof value}.`);
}

/** Whether `value` can have methods. A class can. */
export function isObject(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

/** Whether `await` would wait for `value`. */
export function isPromise(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof value.then === 'function';
}

/** Whether `value` can name a method. */
export function isKey(value: unknown): value is PropertyKey {
  return ['string', 'symbol', 'number'].includes(typeof value);
}
