import { readFileSync } from 'node:fs';
import { richCodec } from 'signalstalk/jobs';

/**
 * What a release wrote for `SAMPLE` with a `note` that is undefined. Never change it: a new format gets a new file
 * beside it.
 */
export const STORED = readFileSync(new URL('../fixtures/stored/job-v1-rich.json', import.meta.url), 'utf8');

export const SAMPLE = {
  at: new Date('2026-12-21T12:00:00.123Z'),
  id: 7n,
  huge: 1234567890123456789n,
  file: Buffer.from('hi'),
  levels: new Int16Array([1, -2]),
  tags: new Set(['é', undefined]),
  seen: new Map([[1, new Date(0)]]),
  rows: [{ at: new Date(1) }, { at: new Date(2) }, {}, { at: new Date(3) }],
};

export const encode = (args: unknown, headers?: unknown) => richCodec.encode('a', args, headers) as string;
export const decode = (body: string | Uint8Array) => richCodec.decode(Buffer.from(body));
export const sent = (args: unknown) => decode(encode(args)).args;

/** A body as another client might write it. */
export const bodyOf = (json: string, types: string) => `["a",${json},{"signalstalk":{"version":1,"types":${types}}}]`;
