import type { Codec } from '../../types.js';
import { headersJson, stalkerBody, stalkerCodec } from '../codecs.js';
import { type Fields, versioned } from '../fields.js';
import { withinTextLimit } from '../json.js';
import { restore } from './restore.js';
import { writeRichArgs } from './writer.js';

const hasTypes = (headers: unknown): headers is Fields => (headers as Fields | null | undefined)?.types !== undefined;

/**
 * The default codec, with which a Date, Buffer, typed array, ArrayBuffer, DataView, Map, Set or bigint arrives as it
 * was sent. The arguments stay plain JSON for other readers, and a header lists the types. A job that has none of these
 * gets the body of `stalkerCodec`.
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
