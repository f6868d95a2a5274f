import { createInterface } from 'node:readline';
import { PassThrough } from 'node:stream';
import { CommandError } from '../errors.js';
import { grouped } from '../output.js';
import type { InputFile } from './input-file.js';

/** A line that is not blank. */
export interface Line {
  /** From 1, with the blank lines counted. */
  readonly number: number;
  readonly text: string;
  /** Only the last line can lack one. */
  readonly hasLineEnd: boolean;
}

/** The error for the first bad line of a file. `problem` has the cause and the fix. */
export function badLine(file: string, number: number, problem: string): CommandError {
  return new CommandError(`Line ${number} of ${file} is bad, so no job was stored.`, problem);
}

/** What is wrong with a last line that stops in the middle, and so is no valid text of its `format`. */
export function cutOff(format: string): string {
  return `It is cut off: the file ends in the middle of it, so it is not ${format}. Copy or export the file again.`;
}

/** Why a line is not text, if it is not. The decoder puts U+FFFD in place of bytes that are not valid. */
function damageOf({ text, hasLineEnd }: Line): string | undefined {
  if (text.startsWith('\x1f\ufffd')) {
    return 'It is compressed. Unpack it first, as in "gunzip -c FILE | signalstalk enqueue --file -".';
  }
  if (text.startsWith('PK\x03\x04')) return 'It is a zip archive or a workbook. Unpack it, or export it as JSON Lines.';
  if (text.includes('\0')) {
    return (
      'It has NUL bytes, as in UTF-32, in UTF-16 with no byte-order mark, or where UTF-16 was added to UTF-8. ' +
      'Save the file as UTF-8.'
    );
  }
  if (!text.includes('\ufffd')) return undefined;
  if (!hasLineEnd && text.indexOf('\ufffd') === text.length - 1) return cutOff('valid UTF-16 or UTF-8');
  return (
    'It is not valid UTF-8 or UTF-16, or has the character U+FFFD that stands for lost text. So the file is in ' +
    'another encoding or is damaged. Save it as UTF-8, or convert it, as in "iconv -f WINDOWS-1252 -t UTF-8". ' +
    'If you mean that character, write it as \\ufffd.'
  );
}

/**
 * The text of UTF-8, or of UTF-16 that has a byte-order mark. No piece is empty, since the line reader would take a CR
 * and an LF around it for two line ends. The decoder is fed by hand, since `pipeline` would read ahead.
 */
async function* textOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  const { DecodeStream } = await import('encoding-sniffer');
  // Only a mark, of at most three bytes, overrules this encoding. A <meta charset> in a job's HTML does not.
  const decoder = new DecodeStream({ transportLayerEncodingLabel: 'utf-8', maxBytes: 3 });
  for await (const chunk of chunks) {
    decoder.write(chunk);
    const text = decoder.read() as string | null;
    if (text) yield text;
  }
  yield* decoder.end();
}

/** A JSON string may have these as they are, but newer versions of Node end a line at them. */
const escapeSeparators = (text: string): string => text.replaceAll('\u2028', '\\u2028').replaceAll('\u2029', '\\u2029');

/**
 * The lines of a job file, whatever their line ends. It throws at a line that is not text, and as soon as a line has
 * more than `maxBytes` of UTF-8.
 */
export async function* readLines(input: Pick<InputFile, 'name' | 'chunks'>, maxBytes: number): AsyncGenerator<Line> {
  const found: string[] = [];
  const reader = createInterface({ input: new PassThrough(), crlfDelay: Infinity });
  reader.on('line', (text) => found.push(text));
  let number = 1;

  function checkLength(bytes: number): void {
    if (bytes <= maxBytes) return;
    const fix = 'Put each job on a line of its own, and pass an id in place of large data.';
    throw badLine(input.name, number, `It is longer than the limit of ${grouped(maxBytes)} bytes. ${fix}`);
  }

  function* linesEndedBy(piece: string, hasLineEnd: boolean): Generator<Line> {
    reader.write(piece);
    for (const text of found.splice(0)) {
      checkLength(Buffer.byteLength(text));
      // This also drops a byte-order mark, of which files that were joined have several.
      const line = { number, text: text.trim(), hasLineEnd };
      const damage = damageOf(line);
      if (damage) throw badLine(input.name, number, damage);
      if (line.text !== '') yield line;
      number++;
    }
  }

  // The reader has no limit of its own, and would keep an endless line until the memory is full.
  let unfinishedBytes = 0;
  for await (const piece of textOf(input.chunks)) {
    const text = escapeSeparators(piece);
    yield* linesEndedBy(text, true);
    const lineStart = Math.max(text.lastIndexOf('\n'), text.lastIndexOf('\r')) + 1;
    unfinishedBytes = (lineStart > 0 ? 0 : unfinishedBytes) + Buffer.byteLength(text.slice(lineStart));
    checkLength(unfinishedBytes);
  }
  yield* linesEndedBy('\n', false);
}
