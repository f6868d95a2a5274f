import { closeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { styleText } from 'node:util';
import { ReplaySubject } from 'rxjs';
import { printable, writeArgs } from '../jobs/internal/index.js';

/** A colour or weight of text. */
export type Style = 'bold' | 'dim' | 'red' | 'green' | 'yellow';

/** Emits once nobody reads standard output any more. */
export const outputClosed = new ReplaySubject<void>(1);

/** Whether a stream is a terminal that can move its cursor. */
export const isTerminal = (stream: NodeJS.WriteStream): boolean => stream.isTTY && process.env.TERM !== 'dumb';

/** Whether a stream gets colour. */
const hasColour = (stream: NodeJS.WriteStream): boolean => isTerminal(stream) && !process.env.NO_COLOR;

/** Styles text for a stream that gets colour. */
export function paint(style: Style | undefined, text: string, stream: NodeJS.WriteStream = process.stdout): string {
  return style && hasColour(stream) ? styleText(style, text, { validateStream: false }) : text;
}

/** Writes a line of the result. Text from jobs or servers must have been through `printable`. */
export function print(line: string): void {
  process.stdout.write(`${line}\n`);
}

/** Writes one line of JSON, with big integers exact and every control character escaped. */
export function printJson(value: unknown): void {
  print(printable(writeArgs(value)));
}

/** Writes lines that are no part of the result to standard error. The first gets the label. */
export function note(lines: string | readonly string[], label?: 'error' | 'warning'): void {
  const prefix = label ? `${paint(label === 'error' ? 'red' : 'yellow', `${label}:`, process.stderr)} ` : '';
  process.stderr.write(`${prefix}${[lines].flat().map(printable).join('\n')}\n`);
}

/** Reports a problem that does not fail the command. */
export function warn(message: string): void {
  note(message, 'warning');
}

/** As in "1 job" and "1,200 jobs". */
export function count(number: number, noun: string): string {
  return `${grouped(number)} ${noun}${number === 1 ? '' : 's'}`;
}

/** A whole number with commas between its thousands. */
export function grouped(number: number): string {
  return String(number).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** Keeps a failed write from ending the process. A closed pipe or terminal is no error, but a full disk is. */
export function guardOutput(): void {
  const ignore = (): void => undefined;
  process.stderr.on('error', ignore);
  process.stdout.on('error', ignore).once('error', ({ code, message }: NodeJS.ErrnoException) => {
    outputClosed.next();
    if (code === 'EPIPE' || code === 'ECONNRESET' || (code === 'EIO' && process.stdout.isTTY)) return;
    note(`Cannot write to standard output: ${message}.`, 'error');
    process.exitCode = 1;
  });
  // Node restores its terminal as it exits, and aborts if that has gone, unless the descriptor is closed.
  const terminals = [0, 1, 2].filter((descriptor) => isatty(descriptor));
  process.on('exit', () => {
    for (const descriptor of terminals) if (!isatty(descriptor)) closeSync(descriptor);
  });
}
