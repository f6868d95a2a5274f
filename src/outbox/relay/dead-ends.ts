// Jobs that wait for each other in a circle, by their `after` or by their keys, would wait for ever.
import type { Log } from '../../common/log-entry.js';
import { type Row, textOf } from '../database/results.js';
import { readParents, unescapeName, writeError, writeParents } from '../table/format.js';
import { AGAIN, cancelled, UNSENT } from '../table/job-rows.js';
import { endsOfLines } from '../table/key-lines.js';
import { OUT_OF_LINE } from '../table/lines.js';
import { type Child, unlink, type Verdict } from '../table/parents.js';
import type { Table } from '../table/table.js';
import type { Lease } from './lease.js';

// Sees to it that no job waits for what cannot happen.

/** The most jobs that one search reads. */
const MAX_JOBS = 10_000;
const COLUMNS = 't.id, t.state, t.outcome, t.jobkey, t.parents, t.seq';

/** A job that is held back. Its ids are escaped. */
interface HeldBack {
  readonly seq: number;
  readonly id: string;
  readonly key: string | undefined;
  readonly after: readonly string[];
}

function heldBackIn(rows: readonly Row[]): HeldBack[] {
  const isHeld = (row: Row): boolean => ['new', 'held'].includes(textOf(row.state) ?? '') && !textOf(row.outcome);
  return rows.filter(isHeld).map((row) => ({
    seq: Number(row.seq),
    id: textOf(row.id) ?? '',
    key: textOf(row.jobkey),
    after: readParents(textOf(row.parents))?.ids ?? [],
  }));
}

/** The jobs that hold `starts` back, and so on upwards. Resolves to a function that gives those of any of them. */
async function readUpwards(table: Table, starts: readonly HeldBack[]): Promise<(job: HeldBack) => HeldBack[]> {
  const byId = new Map(starts.map((job) => [job.id, job]));
  const firstIds = new Map<string | undefined, string>();
  const from = table.lookUp({ id: 'name' }, 'id', 't.id = b.id');
  for (let level = starts; level.length > 0 && byId.size < MAX_JOBS;) {
    const ids = [...new Set(level.flatMap(({ after }) => after))].filter((id) => !byId.has(id)).map((id) => ({ id }));
    const parents = heldBackIn(await table.selectFor(ids, `SELECT ${COLUMNS} FROM ${from}`));
    const firsts = heldBackIn(
      await endsOfLines(
        table,
        level.filter(({ key }) => !firstIds.has(key)),
        'ASC',
        COLUMNS,
      ),
    );
    for (const { key, id } of firsts) firstIds.set(key, id);
    level = [...parents, ...firsts].filter((job) => !byId.has(job.id) && byId.set(job.id, job));
  }
  return ({ id, key, after }) => {
    const first = firstIds.get(key) ?? id;
    return (first === id ? after : [...after, first]).flatMap((each) => byId.get(each) ?? []);
  };
}

/** The jobs of the shortest way from `start` back to it, each waiting for the next. */
function circleThrough(start: HeldBack, holders: (job: HeldBack) => HeldBack[]): HeldBack[] | undefined {
  const cameFrom = new Map<HeldBack, HeldBack>();
  const queue = [start];
  for (const job of queue) {
    for (const holder of holders(job)) {
      if (holder === start) {
        const circle = [job];
        for (let each = cameFrom.get(job); each; each = cameFrom.get(each)) circle.push(each);
        return circle.reverse();
      }
      if (!cameFrom.has(holder)) queue.push(holder);
      cameFrom.set(holder, cameFrom.get(holder) ?? job);
    }
  }
  return undefined;
}

/** The jobs whose `after` is part of a circle through one of `starts`, each with that circle. */
async function findCircles(table: Table, starts: readonly HeldBack[]): Promise<Map<HeldBack, HeldBack[]>> {
  const holders = await readUpwards(table, starts);
  const found = new Map<HeldBack, HeldBack[]>();
  for (const start of starts) {
    const circle = found.has(start) ? [] : (circleThrough(start, holders) ?? []);
    // A job that only waits for its key can run once the others have failed.
    for (const [index, job] of circle.entries())
      if (job.after.includes((circle[index + 1] ?? start).id)) found.set(job, circle);
  }
  return found;
}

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
    else if (verdict.kind === 'overdue')
      fail(job, 'AFTER_TIMEOUT', `${named(verdict.id)} has not completed within the time that it was given.`);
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
      set: {
        ...{ outcome: "'failed'", result: 'b.result', ended: lease.table.sql.now },
        ...{ state: "'new'", due: `${AGAIN}`, turn: 'NULL', ...OUT_OF_LINE },
      },
      where: UNSENT,
    },
  );
  return [...endings.keys(), ...(await follow(lease, new Map([...verdicts].filter(([{ seq }]) => !endings.has(seq)))))];
}
