// Jobs that wait for each other in a circle, by their `after` or by their keys, would wait for ever.
import { type Row, textOf } from '../database/results.js';
import { readParents } from '../table/format.js';
import { endsOfLines } from '../table/key-lines.js';
import type { Table } from '../table/table.js';

/** The most jobs that one search reads. */
const MAX_JOBS = 10_000;
const COLUMNS = 't.id, t.state, t.outcome, t.jobkey, t.parents, t.seq';

/** A job that is held back. Its ids are escaped. */
export interface HeldBack {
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
export async function findCircles(table: Table, starts: readonly HeldBack[]): Promise<Map<HeldBack, HeldBack[]>> {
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
