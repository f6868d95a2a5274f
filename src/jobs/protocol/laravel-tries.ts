// Laravel takes every reserve of a job for a try, and fails a job unrun once it has none left. No command lowers that
// count, so only a copy of the job gives tries back.
import type { Fields } from '../model/index.js';
import { isCount, readOrderedJson, readText, writeValue } from './json.js';

const OPENING_BRACE = 0x7b;

const fieldsOf = (value: unknown): Fields => Object(value) as Fields;

/** Undefined for any other job than Laravel's, and for one that a listener or a schedule knows by its id. */
function payloadOf(body: Uint8Array): Fields | undefined {
  if (body[0] !== OPENING_BRACE) return undefined;
  try {
    const payload = fieldsOf(readOrderedJson(readText(body)));
    const { reply, scheduledAt } = fieldsOf(payload.signalstalk);
    const isLaravel = typeof payload.job === 'string' && typeof payload.displayName === 'string';
    return isLaravel && (reply ?? scheduledAt) === undefined ? payload : undefined;
  } catch {
    return undefined;
  }
}

function countIn({ signalstalk }: Fields, header: 'passes' | 'priorAttempts'): number {
  const count = fieldsOf(signalstalk)[header];
  return isCount(count) ? count : 0;
}

function write(payload: Fields, triesUsed: number, passes?: number): string | undefined {
  const used = countIn(payload, 'priorAttempts') + triesUsed;
  const signalstalk = {
    version: 1,
    ...fieldsOf(payload.signalstalk),
    priorAttempts: used > 0 ? used : undefined,
    passes,
  };
  try {
    return writeValue({ ...payload, signalstalk }, 'body');
  } catch {
    return undefined;
  }
}

/** The body for a copy of a Laravel job that has used `triesUsed`. */
export function laravelCopy(body: Uint8Array, triesUsed: number): string | Uint8Array | undefined {
  const payload = payloadOf(body);
  return payload && (triesUsed + countIn(payload, 'passes') === 0 ? body : write(payload, triesUsed));
}

/** A copy of a job that this worker cannot run. It counts how often that has happened, in place of the server. */
export interface PassedCopy {
  readonly body: string;
  readonly passes: number;
}

export function passedCopy(original: Uint8Array, triesUsed: number): PassedCopy | undefined {
  const payload = payloadOf(original);
  if (!payload) return undefined;
  const passes = countIn(payload, 'passes') + 1;
  const body = write(payload, triesUsed, passes);
  return body === undefined ? undefined : { body, passes };
}
