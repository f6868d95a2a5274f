// `outbox.jobs`. One filter picks the stretches of an index to walk, the newest first, and the others sift what it finds.
import { types } from 'node:util';
import { checkPageLimit, invalid } from '../../common/checks.js';
import { checkOptionNames } from '../../common/option-names.js';
import { checkJobTube, errorText, type RecordedError, TextSearch } from '../../jobs/internal/index.js';
import { textOf } from '../database/results.js';
import { findControl } from '../table/control.js';
import { checkName, readJob, startOfJob, unescapeName } from '../table/format.js';
import { UNFREED } from '../table/job-rows.js';
import { nameIn, statusOf } from '../table/listed.js';
import type { Table } from '../table/table.js';
import type { OutboxJobQuery, OutboxStatus } from '../types.js';
import { type JobRecord, readRecords } from './read-jobs.js';

/** The rows of a step. Few different sizes make few statements to prepare. */
const STEP_SIZES = [64, 256, 1024];
const MAX_STEPS = 6;

/** What the index has for a job of each status. */
const STORED: Readonly<Record<OutboxStatus, readonly string[]>> = {
  waiting: ['event', 'new', 'held', 'arriving', 'queued', 'waiting'],
  blocked: ['new', 'held'],
  sent: ['sent'],
  completed: ['completed'],
  failed: ['failed'],
  cancelled: ['cancelled'],
  replaced: ['replaced'],
};
const STATUSES = Object.keys(STORED) as OutboxStatus[];

/** The counts of `outbox.stats` that are finer than a status. */
export type BacklogPart = 'waiting' | 'delayed' | 'blocked';

/** A place in the order of jobs. A cursor is that of the last row which its page has dealt with. */
interface Place {
  readonly created: number;
  readonly seq: number;
}

/** An `OutboxJobQuery`, checked. Its key and its tenant are escaped. */
interface Listing {
  readonly name: string | undefined;
  readonly tube: string | undefined;
  readonly key: string | undefined;
  readonly tenant: string | undefined;
  readonly statuses: readonly OutboxStatus[];
  readonly since: number;
  readonly before: Place;
  readonly search: TextSearch | undefined;
  readonly limit: number;
  /** Leaves out rows that are surely not in this part. */
  readonly part?: BacklogPart | undefined;
}

function checkTime(field: string, time: unknown): number | undefined {
  if (time === undefined) return undefined;
  if (types.isDate(time) && !Number.isNaN(time.getTime())) return Math.max(0, time.getTime());
  throw invalid(field, 'a valid Date', time);
}

function checkCursor(after: unknown): Place {
  const [, created, seq] = (typeof after === 'string' ? /^(-?\d{1,16})\.(\d{1,16})$/.exec(after) : null) ?? [];
  if (seq === undefined) throw invalid('after', 'the next of an earlier page', after);
  return { created: Number(created), seq: Number(seq) };
}

export function checkJobQuery(query: OutboxJobQuery): Listing {
  checkOptionNames('outbox.jobs', query);
  const { name, tube, key, tenant, status = STATUSES, limit, after } = query;
  if (name !== undefined && (typeof name !== 'string' || name === '')) throw invalid('name', "a job's name", name);
  const statuses = [status].flat();
  if (statuses.length === 0 || !statuses.every((each) => STATUSES.includes(each)))
    throw invalid('status', `one or more of ${STATUSES.join(', ')}`, status);
  const [since, until] = [checkTime('since', query.since), checkTime('until', query.until)];
  const [end, cursor] = [{ created: until ?? 2 ** 53, seq: 0 }, after === undefined ? undefined : checkCursor(after)];
  return {
    ...{ name, statuses, search: TextSearch.of(query.search), limit: checkPageLimit(limit) },
    tube: tube === undefined ? tube : checkJobTube('tube', tube),
    key: key === undefined ? key : checkName('key', key),
    tenant: tenant === undefined ? tenant : checkName('tenant', tenant),
    // A job whose time is not known lies in no span of time.
    since: since ?? (until === undefined ? -(2 ** 53) : 0),
    before: cursor && cursor.created < end.created ? cursor : end,
  };
}

const storedFor = ({ statuses, part }: Listing): readonly string[] =>
  part === 'blocked' ? UNFREED : [...new Set(statuses.flatMap((status) => STORED[status]))];

/** A key, and those of its events' copies, which go on with a space and their group. */
async function keysFor(table: Table, key: string): Promise<string[]> {
  const where = 't.jobkey > ? AND t.jobkey < ? AND t.created IS NOT NULL ORDER BY t.jobkey, t.created, t.seq LIMIT 1';
  const keys: string[] = [];
  for (let next: string | undefined = key; next !== undefined;) {
    keys.push(next);
    const [row] = await table.select(`SELECT t.jobkey FROM ${table.as('t', 'jobkey')} WHERE ${where}`, next, `${key}!`);
    next = textOf(row?.jobkey);
  }
  return keys;
}

interface Stretches {
  readonly index: 'jobkey' | 'tenant' | 'name' | 'status';
  /** Those of the index's first column. */
  readonly values: readonly string[];
}

/** By the filter that is likely to leave the fewest rows. Most rows of a large table are completed. */
async function stretchesFor(table: Table, listing: Listing): Promise<Stretches> {
  const { key, tenant, name, statuses } = listing;
  if (key !== undefined) return { index: 'jobkey', values: await keysFor(table, key) };
  if (tenant !== undefined) return { index: 'tenant', values: [tenant] };
  if (name !== undefined && statuses.includes('completed'))
    return { index: 'name', values: [nameIn(startOfJob(name, ''))] };
  return { index: 'status', values: storedFor(listing) };
}

/** It is one statement, so a row that moves from one stretch to another meanwhile is found once. */
async function nextPlaces(
  table: Table,
  { index, values }: Stretches,
  listing: Listing,
  count: number,
): Promise<Place[]> {
  const { sql, name } = table;
  // If PostgreSQL saw the numbers, stale statistics could tell it that few rows follow, and it would read them all.
  const [integer, column] = [`(SELECT ${sql.integer})`, index === 'status' ? statusOf(name.dialect) : `t.${index}`];
  const span = `t.created >= ${integer} AND t.created <= ${integer} AND (t.created < ${integer} OR t.seq < ${integer})`;
  const stretch =
    `SELECT * FROM (SELECT t.created, t.seq FROM ${table.as('t', index)} WHERE ${column} = ? AND ${span} ` +
    `ORDER BY t.created DESC, t.seq DESC ${sql.limit(count)}) AS s`;
  const { since, before } = listing;
  const rows = await table.select(
    `${values.map(() => stretch).join(' UNION ALL ')} ORDER BY created DESC, seq DESC ${sql.limit(count)}`,
    ...values.flatMap((value) => [value, since, before.created, before.created, before.seq]),
  );
  return rows
    .map(({ created, seq }) => ({ created: Number(created), seq: Number(seq) }))
    .sort((a, b) => b.created - a.created || b.seq - a.seq);
}

/** The SQL that spares reading most of the rows which are not wanted, and its values. */
function sieveFor(table: Table, listing: Listing): [where: string, ...values: string[]] {
  const { name, tube, tenant, statuses, part } = listing;
  const hasTime = (comparison: string): string =>
    `(LOWER(t.state) NOT IN ('waiting', 'arriving') OR t.due + 0 ${comparison} ${table.sql.now})`;
  // These forms are in no index, and so cannot draw a planner from the primary key.
  const conditions = [
    [`LOWER(COALESCE(t.outcome, t.state)) IN ('${storedFor(listing).join("', '")}')`],
    ...(statuses.every((status) => status === 'blocked') ? [['t.parents IS NOT NULL']] : []),
    ...(part === 'waiting' || part === 'delayed' ? [[hasTime(part === 'waiting' ? '<=' : '>')]] : []),
    ...(name === undefined ? [] : [["COALESCE(t.name, '') = ?", nameIn(startOfJob(name, ''))]]),
    ...(tube === undefined ? [] : [[`${table.sql.place}(t.job, ?) > 0`, `","tube":"${tube}",`]]),
    ...(tenant === undefined ? [] : [["COALESCE(t.tenant, '') = ?", tenant]]),
  ];
  return [conditions.map(([sql]) => sql).join(' AND '), ...conditions.flatMap(([, ...values]) => values)];
}

/** The body as it is stored, and a result, or else an error less its stack. */
function contentOf({ row, status }: JobRecord): (string | undefined)[] {
  const [job = '', result] = [textOf(row.job), textOf(row.result)];
  try {
    const { name, body } = readJob(job);
    const ending = status === 'completed' || !result ? result : errorText(JSON.parse(result) as RecordedError);
    return [name, Buffer.from(body).toString(), ending];
  } catch {
    return [job, result];
  }
}

function isFound(search: TextSearch, record: JobRecord): boolean {
  const { id, row } = record;
  const names = [id, textOf(row.jobkey)?.split(' ')[0], textOf(row.tenant)].map((name) => name && unescapeName(name));
  return search.findIn(...names, ...contentOf(record)) !== undefined;
}

export async function listRecords(
  table: Table,
  query: Listing,
): Promise<{ records: JobRecord[]; next: string | undefined }> {
  // An older table would give a list with gaps.
  await findControl(table);
  const { name, statuses, search, limit } = query;
  const stretches = await stretchesFor(table, query);
  const [found, start] = [[] as JobRecord[], name === undefined ? '' : startOfJob(name)];
  let { before } = query;
  for (let step = 0; step < MAX_STEPS && found.length < limit; step++) {
    const size = STEP_SIZES.find((each) => each > limit * 4 ** step) ?? Math.max(...STEP_SIZES);
    const places = await nextPlaces(table, stretches, { ...query, before }, size);
    const { records, count } = await readRecords(table, places, ...sieveFor(table, query));
    let last = places[count - 1];
    for (const record of records) {
      if (!statuses.includes(record.status) || (search && !isFound(search, record))) continue;
      if (!textOf(record.row.job)?.startsWith(start) || found.push(record) < limit) continue;
      last = places.find(({ seq }) => seq === record.seq);
      break;
    }
    if (!last || (places.length < size && last === places.at(-1))) return { records: found, next: undefined };
    before = last;
  }
  return { records: found, next: `${before.created}.${before.seq}` };
}
