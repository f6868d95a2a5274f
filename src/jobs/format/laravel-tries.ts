// Laravel takes every reserve of a job for a try, and fails a job unrun once it has none left. No command lowers that
// count, so only a copy of the job gives tries back.
import { type Fields, isCount } from './fields.js';
import { readJson, readText, writeValue } from './json.js';

const OPENING_BRACE = 0x7b;

const fieldsOf = (value: unknown): Fields => Object(value) as Fields;

/**
 * The body for a copy of a Laravel job that has used `triesUsed`. Undefined for any other job, and for one that a
 * request or an outbox knows by its id.
 */
export function laravelCopy(body: Uint8Array, triesUsed: number): string | Uint8Array | undefined {
  if (body[0] !== OPENING_BRACE) return undefined;
  try {
    const payload = fieldsOf(readJson(readText(body)));
    const { job, displayName, maxTries, signalstalk } = payload;
    if (typeof job !== 'string' || typeof displayName !== 'string' || fieldsOf(signalstalk).reply) return undefined;
    if (triesUsed === 0 || !isCount(maxTries) || maxTries === 0) return body;
    const attempts = Math.max(1, maxTries - triesUsed);
    const headers = signalstalk === undefined ? undefined : { ...fieldsOf(signalstalk), attempts };
    return writeValue({ ...payload, maxTries: attempts, signalstalk: headers }, 'body');
  } catch {
    return undefined;
  }
}
