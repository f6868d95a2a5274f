import { InvalidInputError } from '../../common/errors.js';
import type { Codec } from '../types.js';
import { readJson, readText, withinTextLimit, writeArgs, writeValue } from './json.js';

// PHP cannot tell an empty map from an empty list and writes both as [], so that means "no arguments". A list that is
// meant to be empty gets a space, which is the same JSON to every other reader.
const withEmptyList = (name: string): string => `[${JSON.stringify(name)},[ ]]`;

/** A body of the default format that has headers. `json` is the arguments, and `headers` is JSON too. */
export const bodyWithHeaders = (name: string, json: string, headers: string): string =>
  `[${JSON.stringify(name)},${json},{"signalstalk":${headers}}]`;

/** A body of the default format. `json` is the arguments. */
export function stalkerBody(name: string, json: string, headers: unknown): string {
  if (typeof headers === 'object') return withHeaders(name, json, headers);
  return json === '[]' ? withEmptyList(name) : `[${JSON.stringify(name)},${json}]`;
}

function withHeaders(name: string, json: string, headers: unknown): string {
  // Older workers know an empty list by the exact text of the body, so with headers they would run it with {}.
  if (json === '[]') {
    const problem = 'args cannot be an empty array in a request, or in a job with its own attempts or backoff.';
    throw new InvalidInputError('args', `${problem} Put the array in an object, as in { items: [] }.`);
  }
  return bodyWithHeaders(name, json, writeValue(headers, 'headers') ?? 'null');
}

/**
 * The default format, `["name",{args}]`, which the stalker and stalking gems use too. Headers are a third item.
 * Arguments are JSON, so a Date arrives as a string and a Buffer as a plain object. `richCodec` keeps both.
 */
export const stalkerCodec: Codec = {
  encode: (name, args, headers) => withinTextLimit(() => stalkerBody(name, writeArgs(args), headers)),

  decode(body) {
    const text = readText(body);
    const job = readJson(text);
    const [name, args = {}, third] = Array.isArray(job) ? (job as unknown[]) : [];
    if (typeof name !== 'string') throw new SyntaxError('it is not of the form ["name", {args}]');
    const phpEmpty = Array.isArray(args) && args.length === 0 && text !== withEmptyList(name);
    const decoded = { name, args: phpEmpty ? {} : args };
    const headers = (third as { signalstalk?: unknown } | null | undefined)?.signalstalk;
    return headers === undefined ? decoded : { ...decoded, headers };
  },
};

/** The format of fivebeans' worker: it writes `{"type","payload"}`, and also reads `[tube, {"type","payload"}]`. */
export const fivebeansCodec: Codec = {
  encode: (name, args) => withinTextLimit(() => `{"type":${JSON.stringify(name)},"payload":${writeArgs(args)}}`),

  decode(body) {
    const json = readJson(readText(body));
    const { type, payload = {} } = ((Array.isArray(json) ? json[1] : json) ?? {}) as Record<string, unknown>;
    if (typeof type !== 'string') throw new SyntaxError('it is not of the form {"type", "payload"}');
    return { name: type, args: payload };
  },
};
