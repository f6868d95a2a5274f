import { isTubeName } from '../beanstalk/tube-name.js';
import { MAX_UINT32 } from '../common/limits.js';

/**
 * Reads what follows a command's name, or returns undefined for BAD_FORMAT. Each of these is exactly as strict as
 * beanstalkd 1.12 is for the commands that use it.
 */
export type Parser<Args> = (text: string) => Args | undefined;

const MAX_UINT64 = 2n ** 64n - 1n;

const fitsUint32 = (value: number): boolean => value <= MAX_UINT32;
const fitsUint64 = (digits: string): boolean => digits.length < 20 || BigInt(digits) <= MAX_UINT64;

/** No arguments, and not even a space. */
export const nothing: Parser<[]> = (text) => (text === '' ? [] : undefined);

/** Any text, which is ignored. */
export const anything: Parser<[]> = () => [];

/** A tube's name. */
export const tubeName: Parser<[name: string]> = (text) => (isTubeName(text) ? [text] : undefined);

/** A 64-bit job id and then 32-bit numbers, each in a group of `pattern`. */
function idAndNumbers<Args extends number[]>(pattern: RegExp): Parser<Args> {
  return (text) => {
    const [, id, ...rest] = pattern.exec(text) ?? [];
    const numbers = rest.map(Number);
    return id && fitsUint64(id) && numbers.every(fitsUint32) ? ([Number(id), ...numbers] as Args) : undefined;
  };
}

/** A job's id. */
export const jobId = idAndNumbers<[id: number]>(/^ *(\d+)$/);

/** The arguments of `bury`. */
export const buryArgs = idAndNumbers<[id: number, pri: number]>(/^ *(\d+) +(\d+)$/);

/** The arguments of `release`. */
export const releaseArgs = idAndNumbers<[id: number, pri: number, delay: number]>(/^ *(\d+) +(\d+) +(\d+)$/);

type PutNumbers = [pri: number, delay: number, ttr: number, size: number];

/** The arguments of `put`. Text after them is an error too, but one that JOB_TOO_BIG comes before. */
export const putArgs: Parser<[...PutNumbers, trailing: string]> = (text) => {
  const match = /^ *(\d+) +(\d+) +(\d+) +(\d+)/.exec(text);
  if (!match) return undefined;
  const numbers = match.slice(1).map(Number) as PutNumbers;
  return numbers.every(fitsUint32) ? [...numbers, text.slice(match[0].length)] : undefined;
};

/** The arguments of `pause-tube`. The name may still be too long, or start with a hyphen. */
export const pauseArgs: Parser<[name: string, seconds: number]> = (text) => {
  const [, name, seconds] = /^ *([\w+/;.$()-]+) +(\d+)$/.exec(text) ?? [];
  return name && fitsUint32(Number(seconds)) ? [name, Number(seconds)] : undefined;
};

/** The integer that text starts with, as C's `strtol` finds it. */
function leadingInteger(text: string): bigint | undefined {
  const digits = /^[ \t-\r]*([+-]?\d+)/.exec(text)?.[1];
  return digits === undefined ? undefined : BigInt(digits);
}

/** The bound of `kick`, which wraps around at 32 bits. */
export const kickBound: Parser<[bound: number]> = (text) => {
  const bound = leadingInteger(text);
  if (bound === undefined || bound > MAX_UINT64 || -bound > MAX_UINT64) return undefined;
  return [Number(BigInt.asUintN(32, bound))];
};

/** The timeout of a reserve. No number means 0, and one that is negative as a 32-bit integer means no limit. */
export const reserveTimeout: Parser<[seconds: number]> = (text) => {
  const timeout = leadingInteger(text) ?? 0n;
  if (BigInt.asIntN(64, timeout) !== timeout) return undefined;
  const seconds = Number(BigInt.asIntN(32, timeout));
  return [seconds < 0 ? Infinity : seconds];
};
