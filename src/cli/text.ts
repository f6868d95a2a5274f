import { cut } from '../common/text.js';
import type { RecordedError } from '../jobs/index.js';

const SHORT_LENGTH = 200;
const OWN_FOLDER = new URL('.', import.meta.url).href;

/** Cuts text that would flood a listing. */
export function shorten(text: string): string {
  return cut(text, SHORT_LENGTH);
}

/** As in "2030-01-31T09:00:00Z". */
export function toSecond(time: Date): string {
  return time.toISOString().replace(/\.\d+Z$/, 'Z');
}

/** As in "TypeError: x is not a function". */
export function errorLine({ name, message }: RecordedError): string {
  return message === '' ? name : `${name}: ${message}`;
}

const isOurFrame = (frame: string): boolean =>
  /\bnode:internal\/|[\\/]node_modules[\\/](jiti|commander)[\\/]/.test(frame) || frame.includes(OWN_FOLDER);

/** A stack's lines, without the frames of Node, the loader and the command. */
export function stackLines(stack: string): string[] {
  return stack
    .replace(/\n +at .*/g, (frame) => (isOurFrame(frame) ? '' : frame))
    .replaceAll('\t', ' ')
    .split(/\r?\n/);
}
