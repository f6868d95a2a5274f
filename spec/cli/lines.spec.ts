import fc from 'fast-check';
import { Readable } from 'node:stream';
import { expect, it } from 'vitest';
// A pipe decides for itself where chunks end, so only the reader can be given every cut.
import { readLines } from '../../src/cli/enqueue/lines.js';

const ENCODERS = [
  (text: string) => Buffer.from(text),
  (text: string) => Buffer.from(`\ufeff${text}`),
  (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
];

const value = fc.string({ unit: fc.constantFrom('a', 'é', '🌍', '\u0a0d', '\u0d0a', '\u2028', '\u2029', '\\') });
const lineEnd = fc.constantFrom('\n', '\r\n', '\r');
const size = fc.integer({ min: 1, max: 9 });

/** The number and the JSON value of each line, when the bytes come `size` at a time. */
async function read(bytes: Buffer, size: number, maxBytes = 1000) {
  const chunks = [];
  for (let start = 0; start < bytes.length; start += size) chunks.push(bytes.subarray(start, start + size));
  const lines: [number, unknown][] = [];
  for await (const { number, text } of readLines({ name: 'jobs', chunks: Readable.from(chunks) }, maxBytes)) {
    lines.push([number, JSON.parse(text)]);
  }
  return lines;
}

it('reads the same lines, with the same numbers, wherever the chunks of a file end', async () => {
  const file = fc.record({ values: fc.array(fc.option(value)), lineEnd, encode: fc.constantFrom(...ENCODERS), size });
  const property = fc.asyncProperty(file, async ({ values, lineEnd, encode, size }) => {
    const bytes = encode(values.map((each) => (each === null ? '' : JSON.stringify(each))).join(lineEnd));
    const expected = values.map((each, index) => [index + 1, each]).filter(([, each]) => each !== null);
    expect(await read(bytes, size)).toEqual(expected);
  });
  await fc.assert(property, { seed: 5, numRuns: 1000 });
});

it('names the line of a byte that is not valid, wherever the chunks end', async () => {
  const file = fc.record({ before: fc.array(value), byte: fc.integer({ min: 0x80, max: 0xff }), lineEnd, size });
  const property = fc.asyncProperty(file, async ({ before, byte, lineEnd, size }) => {
    const good = Buffer.from(before.map((each) => JSON.stringify(each) + lineEnd).join(''));
    const bad = Buffer.from(`"${String.fromCharCode(byte)}"${lineEnd}1`, 'latin1');
    await expect(read(Buffer.concat([good, bad]), size)).rejects.toMatchObject({
      message: expect.stringContaining(`Line ${before.length + 1} of jobs`) as unknown,
      details: [expect.stringContaining('not valid UTF-8')],
    });
  });
  await fc.assert(property, { seed: 6, numRuns: 300 });
});

it('takes a line of exactly the limit, and refuses one byte more', async () => {
  const property = fc.asyncProperty(lineEnd, size, async (lineEnd, size) => {
    const bytes = Buffer.from(['1', '"éé"', '"éé"'].join(lineEnd));
    expect(await read(bytes, size, 6)).toHaveLength(3);
    await expect(read(bytes, size, 5)).rejects.toThrow('Line 2 of jobs');
  });
  await fc.assert(property, { seed: 7, numRuns: 100 });
});
