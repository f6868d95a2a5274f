import fc from 'fast-check';
import { expect, it } from 'vitest';
// A pipe decides for itself where chunks end, so only the reader can be given every cut.
import { LineReader } from '../../src/cli/enqueue/line-reader.js';

const ENCODERS = [
  (text: string) => Buffer.from(text),
  (text: string) => Buffer.from(text, 'utf16le'),
  (text: string) => Buffer.from(text, 'utf16le').swap16(),
];

it('reads the same lines, with the same numbers, wherever the chunks of a file end', () => {
  const line = fc.oneof(
    fc.constant(''),
    fc
      .string({ unit: fc.constantFrom('a', 'é', '🌍', '\u0a0d', '\u0d0a', '\u2028', '\ufffd') })
      .map((text) => `[${text}]`),
  );
  const file = fc.record({
    lines: fc.array(line),
    mark: fc.constantFrom('', '\ufeff'),
    lineEnd: fc.constantFrom('\n', '\r\n', '\r'),
    encode: fc.constantFrom(...ENCODERS),
    size: fc.integer({ min: 1, max: 9 }),
  });
  const property = fc.property(file, ({ lines, mark, lineEnd, encode, size }) => {
    const read: [number, string][] = [];
    const reader: LineReader = new LineReader(1000, (text) => read.push([reader.number, text]));
    const bytes = encode(mark + lines.join(lineEnd));
    for (let start = 0; start < bytes.length; start += size) reader.push(bytes.subarray(start, start + size));
    reader.end();
    expect(read).toEqual(lines.map((text, index) => [index + 1, text]).filter(([, text]) => text !== ''));
  });
  fc.assert(property, { seed: 5, numRuns: 1000 });
});
