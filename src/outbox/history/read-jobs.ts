// Turns rows into the jobs that `get`, `jobs` and `watch` give.
import { type Codec, messageOf } from '../../jobs/internal/index.js';
import { integerOf, type Row, textOf } from '../database/results.js';
import { readJob, readParents, readResult, unescapeName } from '../table/format.js';
import { findByIds, jobIdOf } from '../table/freed-ids.js';
import { ifSmall, withLargeCells } from '../table/large-cells.js';
import { withParentsDone } from '../table/parents.js';
import type { Table } from '../table/table.js';
import type { OutboxJob, OutboxOutcome, OutboxStatus } from '../types.js';

/** What a job's status and its `change` follow from. */
export const STATUS_COLUMNS = ['seq', 'id', 'parent', 'state', 'outcome', 'attempts', 'version', 'parents'];
const SMALL_COLUMNS = [...STATUS_COLUMNS.slice(0, -1), 'jobkey', 'tenant', 'created', 'ended', 'due', 'earliest'];
const LARGE_COLUMNS = ['parents', 'job', 'result', 'progress'] as const;
const ALL_COLUMNS = [...SMALL_COLUMNS, ...LARGE_COLUMNS];

export const selecting = (columns: readonly string[]): string => `t.${columns.join(', t.')}`;

export interface JobRecord {
  readonly seq: number;
  /** As it is stored. */
  readonly id: string;
  readonly status: OutboxStatus;
  /** It differs whenever the job does. */
  readonly change: string;
  readonly row: Row;
}

const isUnplanned = ({ state }: Row): boolean => ['new', 'held'].includes(textOf(state) ?? '');

/** It looks at a job's parents itself, since the planner may be behind. */
export async function withStatuses(table: Table, rows: readonly Row[]): Promise<JobRecord[]> {
  const unplanned = rows
    .filter((row) => textOf(row.outcome) === undefined && isUnplanned(row))
    .map((row) => ({ row, seq: Number(row.seq), parents: readParents(textOf(row.parents)) }));
  const blocked = new Set(unplanned.map(({ row }) => row));
  for (const { row } of await withParentsDone(table, unplanned)) blocked.delete(row);
  return rows.map((row) => {
    const outcome = textOf(row.outcome) as OutboxOutcome | undefined;
    const status = outcome ?? (textOf(row.state) === 'sent' ? 'sent' : blocked.has(row) ? 'blocked' : 'waiting');
    const change = [status, integerOf(row.attempts), integerOf(row.version)].join();
    return { seq: Number(row.seq), id: jobIdOf(row), status, change, row };
  });
}

/** The id is escaped. */
export async function findRecord(table: Table, id: string): Promise<JobRecord | undefined> {
  const found = await findByIds(table, [id], selecting(ALL_COLUMNS.filter((name) => !['id', 'parent'].includes(name))));
  return (await withStatuses(table, [...found.values()]))[0];
}

/**
 * Reads the first of these rows, as many as fit in a page. `count` says how many it has dealt with, of which some may
 * be gone or not meet `where`.
 */
export async function readRecords(
  table: Table,
  items: readonly { readonly seq: number }[],
  where?: string,
  ...values: string[]
): Promise<{ records: JobRecord[]; count: number }> {
  const columns = `${selecting(SMALL_COLUMNS)}, ${ifSmall(table, ...LARGE_COLUMNS)}`;
  const found = new Map(
    (await table.selectRows(items, columns, where, ...values)).map((row) => [Number(row.seq), row]),
  );
  const rows = items.map(({ seq }) => found.get(seq)).filter((row) => row !== undefined);
  const page = await withLargeCells(table, rows, ...ALL_COLUMNS.filter((name) => name !== 'seq'));
  const firstLeft = rows[page.length];
  const left = page.filter(({ job }) => textOf(job) !== undefined);
  return {
    records: await withStatuses(table, left),
    count: firstLeft ? items.findIndex(({ seq }) => seq === Number(firstLeft.seq)) : items.length,
  };
}

function contentOf(codec: Codec, { row, status }: JobRecord): Partial<OutboxJob> {
  const content: { -readonly [Key in keyof OutboxJob]?: OutboxJob[Key] } = {};
  try {
    const { name, tube, body } = readJob(textOf(row.job) ?? '');
    Object.assign(content, { name, tube });
    const [result, progress] = [textOf(row.result), textOf(row.progress)].map((text) => text && readResult(text));
    if (progress && 'value' in progress) content.progress = progress.value;
    if (result && 'dropped' in result) content.resultDropped = result.dropped;
    else if (result) Object.assign(content, { [status === 'completed' ? 'result' : 'error']: result.value });
    content.args = codec.decode(Buffer.from(body)).args;
  } catch (error) {
    content.unreadable = messageOf(error);
  }
  return content;
}

/** A row that cannot be read is given as far as it can, so that it hides no other from a list. */
export function toJob(codec: Codec, record: JobRecord): OutboxJob {
  const { row, status } = record;
  const [created = -1, ended] = [integerOf(row.created), integerOf(row.ended)];
  const isFree = ['waiting', 'arriving'].includes(textOf(row.state) ?? '');
  const due = status === 'waiting' || status === 'blocked' ? integerOf(isFree ? row.due : row.earliest) : undefined;
  // The key of an event's copy goes on with its group.
  const [key, tenant] = [textOf(row.jobkey)?.split(' ')[0], textOf(row.tenant)];
  return {
    ...{ id: unescapeName(record.id), name: '', args: undefined, tube: '', status },
    attempts: integerOf(row.attempts) ?? 0,
    ...(key !== undefined && { key: unescapeName(key) }),
    ...(tenant !== undefined && { tenant: unescapeName(tenant) }),
    ...(created >= 0 && { createdAt: new Date(created) }),
    ...(due !== undefined && { dueAt: new Date(due) }),
    ...(ended !== undefined && { endedAt: new Date(ended) }),
    ...contentOf(codec, record),
  };
}
