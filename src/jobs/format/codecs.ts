import type { Codec } from '../types.js';
import { readJson, readText, withinTextLimit, writeArgs } from './json.js';

// PHP cannot tell an empty map from an empty list and writes both as [], so that means "no arguments". A list that is
// meant to be empty gets a space, which is the same JSON to every other reader.
const withEmptyList = (name: string): string => `[${JSON.stringify(name)},[ ]]`;

/** The default format, `["name",{args}]`, which the stalker and stalking gems use too. */
export const stalkerCodec: Codec = {
  encode: (name, args) =>
    withinTextLimit(() => {
      const json = writeArgs(args);
      return json === '[]' ? withEmptyList(name) : `[${JSON.stringify(name)},${json}]`;
    }),

  decode(body) {
    const text = readText(body);
    const job = readJson(text);
    const [name, args = {}] = Array.isArray(job) ? (job as unknown[]) : [];
    if (typeof name !== 'string') throw new SyntaxError('it is not of the form ["name", {args}]');
    const phpEmpty = Array.isArray(args) && args.length === 0 && text !== withEmptyList(name);
    return { name, args: phpEmpty ? {} : args };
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
