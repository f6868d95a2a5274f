import type { RecordedError } from '../jobs/index.js';
import { argsJson, readJson } from '../jobs/internal/index.js';
import { errorLine, stackLines } from './text.js';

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
