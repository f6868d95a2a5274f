// What holds a job back, by the planner's rules. It is worked out from the rows, since the planner may be behind.
import { checkPageLimit, invalid } from '../../common/checks.js';
import { checkOptionNames } from '../../common/option-names.js';
import type { BlockedJob, BlockedPage, BlockedQuery, Blocker } from '../../common/outbox-interface.js';
import type { Codec } from '../../jobs/internal/index.js';
import { integerOf, type Row, textOf } from '../database/results.js';
import { type Parents, readJob, readParents, unescapeName } from '../table/format.js';
import { findByIds } from '../table/freed-ids.js';
import { AGAIN, UNFREED } from '../table/job-rows.js';
import { endsOfLines } from '../table/key-lines.js';
import { firstsOfLines, PLACED } from '../table/lines.js';
import { endedAsAsked, withParentsDone } from '../table/parents.js';
import { STATE, type Table } from '../table/table.js';
import type { OutboxOutcome } from '../types.js';

/** The most parents that one call looks up. Any one job has far fewer. */
const MAX_PARENTS = 10_000;

/** What `readLinkedJob` reads. */
export const LINKED_COLUMNS = 't.seq, t.id, t.state, t.jobkey, t.replaces, t.parents, t.outcome, t.tenant, t.created';

/** A job, with what ties it to others. Its id and its key are escaped. */
interface LinkedJob {
  readonly seq: number;
  readonly id: string;
  readonly state: string | undefined;
  readonly key: string | undefined;
  readonly tenant: string | undefined;
  readonly replaces: boolean;
  readonly parents: Parents | undefined;
  readonly outcome: OutboxOutcome | undefined;
  readonly created: number | undefined;
}

export const readLinkedJob = (row: Row): LinkedJob => ({
  seq: Number(row.seq),
  id: textOf(row.id) ?? '',
  state: textOf(row.state),
  key: textOf(row.jobkey),
  tenant: textOf(row.tenant),
  replaces: integerOf(row.replaces) === 1,
  parents: readParents(textOf(row.parents)),
  outcome: textOf(row.outcome) as OutboxOutcome | undefined,
  created: integerOf(row.created),
});

/** A job that holds another one back. `job` is undefined if the table has none with this id. */
interface FoundBlocker extends Pick<Blocker, 'id' | 'reason'> {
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

/** One job that has a place, for each tenant of these that are queued. */
async function findPlaced(table: Table, jobs: readonly LinkedJob[]): Promise<Map<string | undefined, LinkedJob>> {
  const tenants = jobs.flatMap(({ state, tenant }) => (state === 'queued' ? (tenant ?? []) : []));
  const rows = await firstsOfLines(table, PLACED, new Set(tenants), LINKED_COLUMNS);
  return new Map(rows.map(readLinkedJob).map((job) => [job.tenant, job]));
}

function isBehind(job: LinkedJob, first: LinkedJob): boolean {
  const willReplaceIt = job.replaces && job.state === 'new' && first.state !== 'sent' && first.seq < job.seq;
  return first.seq !== job.seq && !willReplaceIt;
}

/** Checks jobs whose state is 'new', 'held' or 'queued'. If they have many parents, it returns only the first ones. */
export async function checkJobs(table: Table, all: readonly LinkedJob[]): Promise<CheckedJob[]> {
  let count = 0;
  const jobs = all.filter(({ parents }, index) => (count += parents?.ids.length ?? 0) <= MAX_PARENTS || index === 0);
  const [byId, firsts] = [await findParents(table, jobs), await findFirsts(table, jobs)];
  const placed = await findPlaced(table, jobs);
  return jobs.map((job): CheckedJob => {
    if (job.outcome) return { ...job, blockers: [] };
    if (job.state === 'queued') {
      const holder = placed.get(job.tenant);
      return { ...job, blockers: holder ? [{ id: holder.id, reason: 'tenant', job: holder }] : [] };
    }
    const { parents, key } = job;
    const open = parents?.ids.filter((id) => !endedAsAsked(parents, byId.get(id)?.outcome)) ?? [];
    const blockers = open.map((id): FoundBlocker => ({ id, reason: 'after', job: byId.get(id) }));
    const first = firsts.get(key);
    if (first && isBehind(job, first)) blockers.push({ id: first.id, reason: 'key', job: first });
    return { ...job, blockers };
  });
}

/** A small page looks at this many rows, since those that the planner has yet to see may not be blocked. */
const MIN_ROWS = 200;

interface PageQuery {
  readonly limit: number;
  /** A cursor is the `seq` of the last row that its page has dealt with. */
  readonly afterSeq: number;
}

export function checkBlockedQuery(query: BlockedQuery): PageQuery {
  checkOptionNames('outbox.blocked', query);
  const { limit, after = '0' } = query;
  if (typeof after !== 'string' || !/^\d{1,15}$/.test(after))
    throw invalid('after', 'the next of an earlier page', after);
  return { limit: checkPageLimit(limit), afterSeq: Number(after) };
}

/**
 * The next rows that may be blocked, by `seq`. They lie in a few stretches of the index, since a held row keeps the
 * `due` that it had as a new one. It is one statement, so a row that the planner moves between them meanwhile is found
 * once.
 */
async function nextUnfreed(table: Table, afterSeq: number, count: number): Promise<LinkedJob[]> {
  const { sql } = table;
  // If PostgreSQL saw the number, stale statistics could tell it that few rows follow, and it would read them all.
  const cursor = `(SELECT ${sql.integer})`;
  const stretches = UNFREED.flatMap((state) =>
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

type StatusOf = Awaited<ReturnType<typeof statusesFor>>;

const waitsFor = ({ blockers }: CheckedJob, statusOf: StatusOf): Blocker[] =>
  blockers.map(({ id, reason, job }) => ({ id: unescapeName(id), reason, status: statusOf(job) }));

/** `created` tells it from a later job with its id. */
export type DatedBlocker = Blocker & { readonly created: number | undefined };

/** What holds back each of these jobs, by its `seq`. */
export async function blockersOf(table: Table, jobs: readonly LinkedJob[]): Promise<Map<number, DatedBlocker[]>> {
  const found = new Map<number, DatedBlocker[]>();
  const left = jobs.filter(({ state = '' }) => UNFREED.includes(state));
  while (left.length > 0) {
    const checked = await checkJobs(table, left);
    const statusOf = await statusesFor(table, checked);
    for (const job of checked) {
      const times = job.blockers.map(({ job: { created = -1 } = {} }) => (created < 0 ? undefined : created));
      found.set(
        job.seq,
        waitsFor(job, statusOf).map((blocker, index) => ({ ...blocker, created: times[index] })),
      );
    }
    left.splice(0, checked.length);
  }
  return found;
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
  const rows = await table.selectRows(
    jobs,
    't.seq, t.job',
    `${STATE} IN ('${UNFREED.join("', '")}') AND t.outcome IS NULL`,
  );
  const texts = new Map(rows.map(({ seq, job }) => [Number(seq), textOf(job) ?? '']));
  return jobs.flatMap((job) => {
    const { seq, id, key } = job;
    const text = texts.get(seq);
    if (text === undefined) return [];
    return {
      id: unescapeName(id),
      ...readContent(codec, text),
      ...(key !== undefined && { key: unescapeName(key) }),
      waitsFor: waitsFor(job, statusOf),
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
