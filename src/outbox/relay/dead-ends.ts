// Sees to it that no job waits for what cannot happen.
import type { Log } from '../../jobs/log.js';
import { unescapeName, writeError, writeParents } from '../table/format.js';
import { AGAIN, cancelled, UNSENT } from '../table/job-rows.js';
import type { Child, Verdict } from '../table/parents.js';
import { findCircles, type HeldBack } from './circles.js';
import type { Lease } from './lease.js';
import { unlink } from '../table/links.js';

const MAX_NAMED = 5;

export interface WaitingJob extends Child {
  readonly id: string;
  readonly key: string | undefined;
  /**
   * Whether it may close a circle: a job that was enqueued before it comes after it, or it has just come first in line.
   */
  readonly isSuspect: boolean;
}

const named = (id: string): string => JSON.stringify(unescapeName(id));

function describe(circle: readonly HeldBack[]): string {
  const more = circle.length > MAX_NAMED ? ` and ${circle.length - MAX_NAMED} more` : '';
  return `It is in a circle of jobs that wait for each other: ${circle
    .slice(0, MAX_NAMED)
    .map(({ id }) => named(id))
    .join(', ')}${more}.`;
}

/** Lets jobs wait for the replacements of their parents. The planner then has them again, and links them. */
async function follow(lease: Lease, verdicts: ReadonlyMap<WaitingJob, Verdict>): Promise<number[]> {
  const moved = [...verdicts].flatMap(([{ seq, parents: old }, verdict]) => {
    if (verdict.kind !== 'moved') return [];
    const { parents } = verdict;
    return {
      seq,
      parents,
      left: { seq, parents: { ...parents, ids: old?.ids.filter((id) => !parents.ids.includes(id)) ?? [] } },
    };
  });
  await unlink(
    lease.table,
    moved.map(({ left }) => left),
  );
  await lease.update(
    moved.map(({ seq, parents }) => ({ seq, parents: writeParents(parents) })),
    { columns: { parents: 'text' }, set: { parents: 'b.parents', state: "'new'", due: `${AGAIN}` }, where: UNSENT },
  );
  return moved.map(({ seq }) => seq);
}

/** Cancels, fails or moves the jobs that would otherwise wait for ever. Resolves to their `seq`s. */
export async function clearDeadEnds(
  lease: Lease,
  verdicts: ReadonlyMap<WaitingJob, Verdict>,
  log: Log,
): Promise<number[]> {
  const endings = new Map<number, { seq: number; result?: string }>();
  const fail = ({ seq, id }: Pick<WaitingJob, 'seq' | 'id'>, code: string, reason: string): void => {
    endings.set(seq, { seq, result: writeError(code, reason) });
    log(`The outbox's job ${named(id)} has failed. ${reason}`, { code: 'OUTBOX_JOB_FAILED' });
  };
  const suspects: HeldBack[] = [];
  for (const [job, verdict] of verdicts) {
    const { seq, parents } = job;
    if (verdict.kind === 'cancelled') endings.set(seq, { seq });
    else if (verdict.kind === 'stranded')
      fail(job, 'AFTER_REPLACED', `${named(verdict.id)} was replaced by a job that the table no longer has.`);
    else if (verdict.kind === 'moved') continue;
    else if (job.isSuspect || (verdict.kind === 'blocked' && verdict.looksAhead))
      suspects.push({ ...job, after: parents?.ids ?? [] });
  }
  for (const [job, circle] of await findCircles(lease.table, suspects)) fail(job, 'AFTER_CIRCLE', describe(circle));
  const all = [...endings.values()];
  await lease.update(
    all.filter(({ result }) => !result),
    { set: cancelled(lease.table), where: UNSENT },
  );
  await lease.update(
    all.filter(({ result }) => result),
    {
      columns: { result: 'text' },
      set: { outcome: "'failed'", result: 'b.result', state: "'new'", due: `${AGAIN}`, turn: 'NULL' },
      where: UNSENT,
    },
  );
  return [...endings.keys(), ...(await follow(lease, new Map([...verdicts].filter(([{ seq }]) => !endings.has(seq)))))];
}
