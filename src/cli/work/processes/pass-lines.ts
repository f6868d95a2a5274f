import type { Readable, Writable } from 'node:stream';

/** A longer line is passed on in parts. */
const MAX_LINE_BYTES = 2 ** 20;
const NEWLINE = 0x0a;

/** Passes a child's output on in whole lines, so that no line is cut in two by another child's. */
export function passLines(from: Readable, to: Writable): void {
  let rest: Buffer = Buffer.alloc(0);
  from.on('data', (chunk: Buffer) => {
    const text = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    const end = text.lastIndexOf(NEWLINE) + 1;
    const taken = text.length - end > MAX_LINE_BYTES ? text.length : end;
    if (taken > 0) to.write(text.subarray(0, taken));
    rest = text.subarray(taken);
  });
  from.on('error', () => undefined);
  from.on('close', () => {
    if (rest.length > 0) to.write(Buffer.concat([rest, Buffer.of(NEWLINE)]));
  });
}
