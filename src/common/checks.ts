import { inspect } from 'node:util';
import { InvalidInputError } from './errors.js';
import { MAX_TIMER_MS, MAX_UINT32 } from './limits.js';

const SHOWN_LENGTH = 80;

/** A short, one-line rendering of any value, for an error message. */
export function show(value: unknown): string {
  const text =
    typeof value === 'string'
      ? JSON.stringify(value.slice(0, SHOWN_LENGTH))
      : inspect(value, { depth: 0, breakLength: Infinity });
  return text.length > SHOWN_LENGTH ? `${text.slice(0, SHOWN_LENGTH)}…` : text;
}

/** The error for a `field` whose `value` is not what `rule` asks for. */
export function invalid(field: string, rule: string, value: unknown): InvalidInputError {
  return new InvalidInputError(field, `${field} must be ${rule}, not ${show(value)}.`);
}

/** Returns `value` if it is a whole number in range. */
export function checkInteger(field: string, value: unknown, min = 0, max = MAX_UINT32): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalid(field, `an integer from ${min} to ${max}`, value);
}

/** Returns `value` if it is a number of milliseconds that a timer can wait. */
export function checkMs(field: string, value: unknown, min = 1): number {
  if (typeof value === 'number' && value >= min && value <= MAX_TIMER_MS) return value;
  throw invalid(field, `a number of milliseconds from ${min} to ${MAX_TIMER_MS}`, value);
}

/** Returns `value` if it is a function. */
export function checkFunction<T>(field: string, value: T): T {
  if (typeof value === 'function') return value;
  throw invalid(field, 'a function', value);
}

/** Undefined counts as false. */
export function checkFlag(field: string, value: unknown): boolean {
  if (value === undefined || typeof value === 'boolean') return value === true;
  throw invalid(field, 'true or false', value);
}

/** The option `limit` of every listing. */
export const checkPageLimit = (limit: unknown = 50): number => checkInteger('limit', limit, 1, 1000);
