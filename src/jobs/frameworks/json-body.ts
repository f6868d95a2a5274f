// Each framework's body is a JSON object, in which it ignores a further key.
import { InvalidInputError } from '../../common/errors.js';
import type { Fields, JobHeaders } from '../model/index.js';
import { readOrderedJson, readText, versioned, withinTextLimit, writeArgs, writeValue } from '../protocol/index.js';
import { isRecord } from './php-values.js';

export const fieldsOf = (value: unknown): Fields => (isRecord(value) ? value : {});

export const readFields = (body: Uint8Array): Fields => fieldsOf(readOrderedJson(readText(body)));

/** `writeArgs`, less the one thing that JSON allows and that PHP and Ruby cannot read. */
export function writeStrictArgs(args: unknown): string {
  const json = withinTextLimit(() => writeArgs(args));
  // JSON.stringify escapes a surrogate only if it has no partner.
  if (!json.includes('\\ud') || !/\\ud[89a-f]/.test(json.replaceAll('\\\\', ''))) return json;
  throw new InvalidInputError('args', 'args has text with half an emoji, which PHP and Ruby cannot read.');
}

/** A body of the framework's `fields`, whose values are JSON already, and of the headers if there are any. */
export function writeBody(fields: Readonly<Record<string, string>>, headers: unknown): string {
  const stored = isRecord(headers) ? writeValue({ ...headers, variant: undefined }, 'headers') : undefined;
  const entries = Object.entries(stored === undefined ? fields : { ...fields, signalstalk: stored });
  return withinTextLimit(() => `{${entries.map(([key, json]) => `"${key}":${json}`).join()}}`);
}

/** What `decode` returns. `found` is what the framework's own fields say, and stored headers win over it. */
export function decoded(
  { name, args }: { name: string; args: unknown },
  { signalstalk }: Fields,
  found: JobHeaders,
): { name: string; args: unknown; headers?: unknown } {
  const given = Object.entries(found).filter(([, value]) => value !== undefined);
  const stored = versioned(signalstalk);
  if (given.length === 0 && !stored) return { name, args };
  return { name, args, headers: { version: 1, ...Object.fromEntries(given), ...stored } };
}
