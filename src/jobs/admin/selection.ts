import { parseAddress } from '../../beanstalk/address.js';
import type { Connection } from '../../beanstalk/connection.js';
import { checkPageLimit, invalid, show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { AmbiguousJobError } from '../model/index.js';
import { checkJobTube, checkStamp, type JobIdentity, type PoolAnswers, type ServerPool } from '../protocol/index.js';
import type { FailedQuery, JobRef, JobSelection } from './types.js';

/** A job as it was named, with its server if that was given. */
export interface SelectedJob extends JobIdentity {
  readonly server: string | undefined;
  readonly given: string;
}

/** A list of jobs, or a tube, where undefined means every tube. */
export type Selection = SelectedJob[] | { readonly tube: string | undefined };

/** What all listings are asked, checked and with the default filled in. */
export interface PageQuery {
  readonly tube: string | undefined;
  readonly limit: number;
  readonly after: string | undefined;
}

export function readPageQuery({ tube, limit, after }: FailedQuery): PageQuery {
  if (tube !== undefined) checkJobTube('tube', tube);
  return { tube, limit: checkPageLimit(limit), after };
}

export function readRef(ref: JobRef | null, pool: readonly string[]): SelectedJob {
  const given = typeof ref === 'object' && ref !== null ? `${ref.id}@${ref.server}` : String(ref);
  const [, digits, address] = /^(\d{1,15})(?:@(.+))?$/.exec(given.trim()) ?? [];
  if (digits === undefined) throw invalid('id', "a job's id, as in 42, 42@host:port or 42@unix:/path", ref);
  const server = address && parseAddress('server', address).label;
  if (server && !pool.includes(server)) throw invalid('server', `one of the pool (${pool.join(', ')})`, server);
  const stamp = typeof ref === 'object' && ref !== null ? checkStamp('stamp', ref.stamp) : undefined;
  return { id: Number(digits), server, given, stamp };
}

/** A key that is meant to narrow a selection must not be ignored, since far more jobs would be changed. */
function checkKeys(selection: object): void {
  for (const [key, value] of Object.entries(selection)) {
    if (value === undefined || key === 'tube' || key === 'all') continue;
    const problem = `A selection has no ${show(key)}, and would take the whole tube or pool.`;
    throw new InvalidInputError(key, `${problem} To take only some jobs, pass those that jobs() has listed.`);
  }
}

export function readSelection(selection: JobSelection, pool: readonly string[]): Selection {
  if (Array.isArray(selection)) return selection.map((ref: JobRef) => readRef(ref, pool));
  // A listed job has a tube too, and means only itself.
  const { id, tube, all } = Object(selection) as { id?: unknown; tube?: unknown; all?: unknown };
  if (id === undefined && (tube ?? all)) checkKeys(selection as object);
  if (id === undefined && tube !== undefined) return { tube: checkJobTube('tube', tube) };
  if (id === undefined && all === true) return { tube: undefined };
  return [readRef(selection as JobRef, pool)];
}

/**
 * Gives each bare id the server that `has` such a job, if any does. For a `final` change, a server that is down counts
 * as one that may have it.
 */
export async function locate(
  pool: ServerPool,
  jobs: readonly SelectedJob[],
  has: (connection: Connection, id: number) => Promise<unknown>,
  final: boolean,
): Promise<PoolAnswers<SelectedJob>> {
  const bare = jobs.filter(({ server }) => server === undefined).map(({ id }) => id);
  if (bare.length === 0) return { answers: [...jobs], unreachable: [] };
  const { answers, unreachable } = await pool.ask(async (server) => {
    const connection = server.connection();
    const found = await Promise.all(bare.map((id) => has(connection, id)));
    return { server: connection.server, ids: new Set(bare.filter((_id, index) => found[index])) };
  });
  const located = jobs.map((job) => {
    if (job.server !== undefined) return job;
    const servers = answers.filter(({ ids }) => ids.has(job.id)).map(({ server }) => server);
    if (final && servers.length > 0) servers.push(...unreachable.map(({ server }) => server));
    if (servers.length > 1) throw new AmbiguousJobError(job.id, servers);
    return { ...job, server: servers[0] };
  });
  return { answers: located, unreachable };
}
