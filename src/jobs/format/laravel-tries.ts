// Laravel takes every reserve of a job for a try, and fails a job unrun once it has none left. No command lowers that
// count, so only a copy of the job gives tries back.
import { type Fields, isCount } from './fields.js';
import { readText, writeValue } from './json.js';
import { readOrderedJson } from './key-order.js';

const OPENING_BRACE = 0x7b;

const fieldsOf = (value: unknown): Fields => Object(value) as Fields;

/** Undefined for any other job than Laravel's, and for one that a request or an outbox knows by its id. */
function payloadOf(body: Uint8Array): Fields | undefined {
  if (body[0] !== OPENING_BRACE) return undefined;
  try {
    const payload = fieldsOf(readOrderedJson(readText(body)));
    const { job, displayName, signalstalk } = payload;
    return typeof job === 'string' && typeof displayName === 'string' && !fieldsOf(signalstalk).reply
      ? payload
      : undefined;
  } catch {
    return undefined;
  }
}

function passesOf({ signalstalk }: Fields): number {
  const { passes } = fieldsOf(signalstalk);
  return isCount(passes) ? passes : 0;
}

function write(payload: Fields, triesUsed: number, passes?: number): string | undefined {
  const { maxTries, signalstalk } = payload;
  const attempts = isCount(maxTries) && maxTries > 0 ? Math.max(1, maxTries - triesUsed) : undefined;
  const own =
    signalstalk === undefined ? undefined : { ...fieldsOf(signalstalk), ...(attempts && { attempts }), passes };
  const headers = own ?? (passes && { version: 1, passes });
  try {
    return writeValue({ ...payload, maxTries: attempts ?? maxTries, signalstalk: headers }, 'body');
  } catch {
    return undefined;
  }
}

/** The body for a copy of a Laravel job that has used `triesUsed`. */
export function laravelCopy(body: Uint8Array, triesUsed: number): string | Uint8Array | undefined {
  const payload = payloadOf(body);
  return payload && (triesUsed + passesOf(payload) === 0 ? body : write(payload, triesUsed));
}

/** A copy of a job that this worker cannot run. It counts how often that has happened, in place of the server. */
export interface PassedCopy {
  readonly body: string;
  readonly passes: number;
}

export function passedCopy(original: Uint8Array, triesUsed: number): PassedCopy | undefined {
  const payload = payloadOf(original);
  if (!payload) return undefined;
  const passes = passesOf(payload) + 1;
  const body = write(payload, triesUsed, passes);
  return body === undefined ? undefined : { body, passes };
}
