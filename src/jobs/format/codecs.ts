import type { Codec } from '../types.js';
import { readJson, readText, withinTextLimit, writeArgs, writeValue } from './json.js';

// PHP cannot tell an empty map from an empty list and writes both as [], so that means "no arguments". A list that is
// meant to be empty gets a space, which is the same JSON to every other reader.
const EMPTY_LIST = '[ ]';

/** A body of the default format. `json` is the arguments, and `headers` is JSON too. */
export function stalkerBody(name: string, json: string, headers: string | undefined): string {
  const start = `[${JSON.stringify(name)},${json === '[]' ? EMPTY_LIST : json}`;
  return headers === undefined ? `${start}]` : `${start},{"signalstalk":${headers}}]`;
}

/** A job's headers as JSON, if it has any. */
export const headersJson = (headers: unknown): string | undefined =>
  typeof headers === 'object' ? writeValue(headers, 'headers') : undefined;

/**
 * `["name",{args}]`, which the stalker and stalking gems use too. Headers are a third item. Arguments are only JSON, so
 * a Date arrives as a string and a Buffer as a plain object. The default, `richCodec`, keeps both.
 */
export const stalkerCodec: Codec = {
  encode: (name, args, headers) => withinTextLimit(() => stalkerBody(name, writeArgs(args), headersJson(headers))),

  decode(body) {
    const text = readText(body);
    const job = readJson(text);
    const [name, args = {}, third] = Array.isArray(job) ? (job as unknown[]) : [];
    if (typeof name !== 'string') throw new SyntaxError('it is not of the form ["name", {args}]');
    const phpEmpty =
      Array.isArray(args) && args.length === 0 && !text.startsWith(`[${JSON.stringify(name)},${EMPTY_LIST}`);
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
