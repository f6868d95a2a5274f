import { parseAddress } from '../../beanstalk/address.js';
import { invalid } from '../../common/checks.js';
import { checkJobTube } from '../client-options.js';
import type { Log } from '../log.js';
import { checkNames } from '../option-names.js';
import type { FailedSelection, JobRef } from './types.js';

/** A job as it was named, with its server if that was given. */
export interface SelectedJob {
  readonly id: number;
  readonly server: string | undefined;
  readonly given: string;
}

function readRef(ref: JobRef | null, pool: readonly string[]): SelectedJob {
  const given = typeof ref === 'object' && ref !== null ? `${ref.id}@${ref.server}` : String(ref);
  const [, digits, address] = /^(\d{1,15})(?:@(.+))?$/.exec(given.trim()) ?? [];
  if (digits === undefined) throw invalid('id', "a job's id, as in 42 or 42@host:port", ref);
  const server = address && parseAddress('server', address).label;
  if (server && !pool.includes(server)) throw invalid('server', `one of the pool (${pool.join(', ')})`, server);
  return { id: Number(digits), server, given };
}

/** A selection as a list of jobs, or as a tube, where undefined means every tube. */
export function readSelection(
  selection: FailedSelection,
  pool: readonly string[],
  log: Log,
): SelectedJob[] | { readonly tube: string | undefined } {
  if (Array.isArray(selection)) return selection.map((ref: JobRef) => readRef(ref, pool));
  // A FailedJob has a tube too, and means only itself.
  const { id, tube, all } = Object(selection) as { id?: unknown; tube?: unknown; all?: unknown };
  if (id === undefined && (tube ?? all)) checkNames('A selection', selection as object, log);
  if (id === undefined && tube !== undefined) return { tube: checkJobTube('tube', tube) };
  if (id === undefined && all === true) return { tube: undefined };
  return [readRef(selection as JobRef, pool)];
}
