// What holds a job back, by the planner's rules. It is worked out from the rows, since the planner may be behind.
import type { Blocker } from '../../common/outbox-interface.js';
import { integerOf, type Row, textOf } from '../database/results.js';
import { type Parents, readParents } from '../table/format.js';
import { findByIds } from '../table/freed-ids.js';
import { endsOfLines } from '../table/key-lines.js';
import { endedAsAsked } from '../table/parents.js';
import type { Table } from '../table/table.js';
import type { OutboxOutcome } from '../types.js';

/** The most parents that one call looks up. Any one job has far fewer. */
const MAX_PARENTS = 10_000;

/** What `readLinkedJob` reads. */
export const LINKED_COLUMNS = 't.seq, t.id, t.state, t.jobkey, t.replaces, t.parents, t.outcome';

/** A job, with what ties it to others. Its id and its key are escaped. */
export interface LinkedJob {
  readonly seq: number;
  readonly id: string;
  readonly state: string | undefined;
  readonly key: string | undefined;
  readonly replaces: boolean;
  readonly parents: Parents | undefined;
  readonly outcome: OutboxOutcome | undefined;
}

export const readLinkedJob = (row: Row): LinkedJob => ({
  seq: Number(row.seq),
  id: textOf(row.id) ?? '',
  state: textOf(row.state),
  key: textOf(row.jobkey),
  replaces: integerOf(row.replaces) === 1,
  parents: readParents(textOf(row.parents)),
  outcome: textOf(row.outcome) as OutboxOutcome | undefined,
});

/** A job that holds another one back. `job` is undefined if the table has none with this id. */
export interface FoundBlocker extends Pick<Blocker, 'id' | 'reason'> {
  readonly job: LinkedJob | undefined;
}

/** A job, with all that holds it back, which may be nothing. */
export interface CheckedJob extends LinkedJob {
  readonly blockers: readonly FoundBlocker[];
}

async function findParents(table: Table, jobs: readonly LinkedJob[]): Promise<Map<string, LinkedJob>> {
  const ids = [...new Set(jobs.flatMap(({ parents }) => parents?.ids ?? []))];
  const rows = await findByIds(table, ids, LINKED_COLUMNS.replace('t.id, ', ''));
  return new Map([...rows].map(([id, row]) => [id, readLinkedJob(row)]));
}

/** The first job of each key. */
async function findFirsts(table: Table, jobs: readonly LinkedJob[]): Promise<Map<string | undefined, LinkedJob>> {
  const rows = await endsOfLines(table, jobs, 'ASC', LINKED_COLUMNS);
  return new Map(rows.map(readLinkedJob).map((job) => [job.key, job]));
}

function isBehind(job: LinkedJob, first: LinkedJob): boolean {
  const willReplaceIt = job.replaces && job.state === 'new' && first.state !== 'sent' && first.seq < job.seq;
  return first.seq !== job.seq && !willReplaceIt;
}

/** Checks jobs whose state is 'new' or 'held'. If they have many parents, it checks and returns only the first ones. */
export async function checkJobs(table: Table, all: readonly LinkedJob[]): Promise<CheckedJob[]> {
  let count = 0;
  const jobs = all.filter(({ parents }, index) => (count += parents?.ids.length ?? 0) <= MAX_PARENTS || index === 0);
  const [byId, firsts] = [await findParents(table, jobs), await findFirsts(table, jobs)];
  return jobs.map((job) => {
    if (job.outcome) return { ...job, blockers: [] };
    const { parents, key } = job;
    const open = parents?.ids.filter((id) => !endedAsAsked(parents, byId.get(id)?.outcome)) ?? [];
    const blockers = open.map((id): FoundBlocker => ({ id, reason: 'after', job: byId.get(id) }));
    const first = firsts.get(key);
    if (first && isBehind(job, first)) blockers.push({ id: first.id, reason: 'key', job: first });
    return { ...job, blockers };
  });
}
