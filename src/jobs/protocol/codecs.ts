import type { Codec, Fields } from '../model/index.js';
import { readJson, readText, versioned, withinTextLimit, writeArgs, writeValue } from './json.js';
import { restore } from './rich-reader.js';
import { writeRichArgs } from './rich-writer.js';

// PHP cannot tell an empty map from an empty list and writes both as [], so that means "no arguments". A list that is
// meant to be empty gets a space, which is the same JSON to every other reader.
const EMPTY_LIST = '[ ]';

/** A body of the default format. `json` is the arguments, and `headers` is JSON too. */
function stalkerBody(name: string, json: string, headers: string | undefined): string {
  const start = `[${JSON.stringify(name)},${json === '[]' ? EMPTY_LIST : json}`;
  return headers === undefined ? `${start}]` : `${start},{"signalstalk":${headers}}]`;
}

/** A job's headers as JSON, if it has any. */
const headersJson = (headers: unknown): string | undefined =>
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
    const own = phpEmpty ? {} : args;
    const headers = (third as { signalstalk?: unknown } | null | undefined)?.signalstalk;
    return headers === undefined ? { name, args: own } : { name, args: own, headers };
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

const hasTypes = (headers: unknown): headers is Fields => (headers as Fields | null | undefined)?.types !== undefined;

/**
 * The default codec, with which a Date, Buffer, typed array, ArrayBuffer, DataView, Map, Set or bigint arrives as it
 * was sent. The arguments stay plain JSON for other readers, and a header lists the types. A job that has none of these
 * gets the body of `stalkerCodec`.
 *
 * A subclass of these arrives as the built-in type, and any other object as its `toJSON` gives it. A property that is
 * undefined is dropped, and `-0` arrives as 0. An object that is there twice arrives as two copies. Bytes take a third
 * more room.
 */
export const richCodec: Codec = {
  encode: (name, args, headers) =>
    withinTextLimit(() => {
      const { json, types } = writeRichArgs(args);
      if (types === undefined) return stalkerBody(name, json, headersJson(headers));
      return stalkerBody(name, json, JSON.stringify({ version: 1, ...(headers as Fields | undefined), types }));
    }),

  decode(body) {
    const job = stalkerCodec.decode(body);
    if (!hasTypes(job.headers)) return job;
    if (!versioned(job.headers)) throw new SyntaxError('its headers have types, but no version');
    const { types, ...headers } = job.headers;
    const restored = { name: job.name, args: restore(job.args, types) };
    return Object.keys(headers).length > 1 ? { ...restored, headers } : restored;
  },
};

/** What the codec reads in a body, or undefined if it cannot. */
export function tryDecode(codec: Codec, body: Uint8Array): ReturnType<Codec['decode']> | undefined {
  try {
    const { name, args, headers } = codec.decode(body);
    return { name, args, headers };
  } catch {
    return undefined;
  }
}
