import { cut } from '../common/text.js';
import type { RecordedError } from '../jobs/index.js';
import { argsJson, readJson } from '../jobs/internal/index.js';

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
  /\bnode:internal\/|[\\/]node_modules[\\/]commander[\\/]/.test(frame) || frame.includes(OWN_FOLDER);

/** A stack's lines, without the frames of Node, the loader and the command. */
export function stackLines(stack: string): string[] {
  return stack
    .replace(/\n +at .*/g, (frame) => (isOurFrame(frame) ? '' : frame))
    .replaceAll('\t', ' ')
    .split(/\r?\n/);
}

/**
 * A job as `--json` shows it, by itself or in a list. Rich arguments are plain JSON with their `types` beside them, as
 * in a body. Arguments that cannot be written there are left out.
 */
export function jobJson(job: { args: unknown }): object {
  const { json, types } = argsJson(job.args) ?? {};
  const shown = json !== undefined && (types === undefined ? { args: job.args } : { args: readJson(json), types });
  return { ...job, ...(shown && argsJson({ jobs: [shown] }) ? shown : { args: undefined }) };
}

/** A job's name, with its tube if that differs. */
export function nameAndTube({ name, tube }: { name: string; tube: string }): string {
  return name === tube ? name : `${name} in ${tube}`;
}

/** The lines of an error's stack, less the reason that it usually opens with. */
export function framesOf(error: RecordedError): string[] {
  return error.stack ? stackLines(error.stack.replace(`${errorLine(error)}\n`, '')) : [];
}
