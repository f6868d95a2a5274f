import { checkInteger, invalid } from '../../common/checks.js';
import type { BlockedJob, BlockedPage, BlockedQuery, Blocker } from '../../common/outbox-interface.js';
import type { Codec } from '../../jobs/index.js';
import { checkNames } from '../../jobs/option-names.js';
import { textOf } from '../database/results.js';
import { readJob, unescapeName } from '../table/format.js';
import { AGAIN } from '../table/job-rows.js';
import { withParentsDone } from '../table/parents.js';
import { STATE, type Table } from '../table/table.js';
import { type CheckedJob, checkJobs, LINKED_COLUMNS, type LinkedJob, readLinkedJob } from './blockers.js';

const DEFAULT_LIMIT = 50;
const MAX_LIMIT = 1000;
/** A small page looks at this many rows, since those that the planner has yet to see may not be blocked. */
const MIN_ROWS = 200;

interface PageQuery {
  readonly limit: number;
  /** A cursor is the `seq` of the last row that its page has dealt with. */
  readonly afterSeq: number;
}

export function checkBlockedQuery(query: BlockedQuery): PageQuery {
  checkNames('outbox.blocked', query);
  const { limit = DEFAULT_LIMIT, after = '0' } = query;
  if (typeof after !== 'string' || !/^\d{1,15}$/.test(after))
    throw invalid('after', 'the next of an earlier page', after);
  return { limit: checkInteger('limit', limit, 1, MAX_LIMIT), afterSeq: Number(after) };
}

/**
 * The next rows that may be blocked, by `seq`. They lie in four stretches of the index, since a held row keeps the
 * `due` that it had as a new one. It is one statement, so a row that the planner moves between them meanwhile is found
 * once.
 */
async function nextUnfreed(table: Table, afterSeq: number, count: number): Promise<LinkedJob[]> {
  const { sql } = table;
  // If PostgreSQL saw the number, stale statistics could tell it that few rows follow, and it would read them all.
  const cursor = `(SELECT ${sql.integer})`;
  const stretches = ['new', 'held'].flatMap((state) =>
    [AGAIN, 0].map((due) => {
      const where = `t.state = '${state}' AND ${sql.pin('t.due', due)} AND t.seq > ${cursor}`;
      const from = `${table.as('t', 'due')} WHERE ${where} ORDER BY t.due, t.seq ${sql.limit(count)}`;
      return `SELECT * FROM (SELECT ${LINKED_COLUMNS} FROM ${from}) AS s`;
    }),
  );
  const statement = `${stretches.join(' UNION ALL ')} ORDER BY seq ${sql.limit(count)}`;
  return (await table.select(statement, ...stretches.map(() => afterSeq))).map(readLinkedJob);
}

/** Resolves to a function that gives the status of any blocker of these jobs, as `outbox.get` would. */
async function statusesFor(table: Table, jobs: readonly CheckedJob[]): Promise<(job?: LinkedJob) => Blocker['status']> {
  const blockers = new Set(jobs.flatMap((each) => each.blockers.flatMap(({ job }) => job ?? [])));
  const unfreed = [...blockers].filter(({ state, outcome }) => !outcome && (state === 'new' || state === 'held'));
  const blocked = new Set(unfreed);
  for (const job of await withParentsDone(table, unfreed)) blocked.delete(job);
  return (job) => {
    if (!job) return 'unknown';
    return job.outcome ?? (job.state === 'sent' ? 'sent' : blocked.has(job) ? 'blocked' : 'waiting');
  };
}

function readContent(codec: Codec, text: string): Pick<BlockedJob, 'name' | 'args'> {
  let name = '';
  try {
    const job = readJob(text);
    name = job.name;
    return { name, args: codec.decode(Buffer.from(job.body)).args };
  } catch {
    return { name, args: undefined };
  }
}

/** It leaves out a job that has been freed or has ended since it was read, for which the blockers are wrong. */
async function describeJobs(table: Table, codec: Codec, jobs: readonly CheckedJob[]): Promise<BlockedJob[]> {
  const statusOf = await statusesFor(table, jobs);
  const rows = await table.selectRows(jobs, 't.seq, t.job', `${STATE} IN ('new', 'held') AND t.outcome IS NULL`);
  const texts = new Map(rows.map(({ seq, job }) => [Number(seq), textOf(job) ?? '']));
  return jobs.flatMap(({ seq, id, key, blockers }) => {
    const text = texts.get(seq);
    if (text === undefined) return [];
    return {
      id: unescapeName(id),
      ...readContent(codec, text),
      ...(key !== undefined && { key: unescapeName(key) }),
      waitsFor: blockers.map(({ id, reason, job }) => ({ id: unescapeName(id), reason, status: statusOf(job) })),
    };
  });
}

export async function listBlocked(table: Table, codec: Codec, { limit, afterSeq }: PageQuery): Promise<BlockedPage> {
  const count = Math.max(limit, MIN_ROWS);
  // One row more tells whether this page is the last.
  const rows = await nextUnfreed(table, afterSeq, count + 1);
  const checked = await checkJobs(table, rows.slice(0, count));
  const blocked = checked.filter(({ blockers }) => blockers.length > 0);
  const page = blocked.slice(0, limit);
  const last = (blocked.length > limit ? page : checked).at(-1);
  const next = last && last.seq !== rows.at(-1)?.seq ? String(last.seq) : undefined;
  return { jobs: await describeJobs(table, codec, page), next };
}
