// A writer changes a schedule by adding a row, as it adds a job, so its transaction locks nothing that the relay needs.
// The row with the highest `seq` is the schedule, and the relay deletes the others. This is a stored format:
// `docs/contributing/formats.md` describes it.
import { randomUUID } from 'node:crypto';
import { Cron, type Schedule, versioned } from '../../jobs/internal/index.js';
import { integerOf, type Row, textOf } from '../database/results.js';
import { toAscii, unescapeName } from './format.js';
import { SCHEDULE } from './lines.js';
import { insertCells, type Tenancy, tenancyCells } from './new-job.js';
import type { Table } from './table.js';

/** When a schedule fires. */
export type Rules = Pick<Schedule, 'cron' | 'timeZone' | 'missed' | 'overlap'>;

/** What a schedule's rows add up to. */
export interface StoredSchedule extends Rules {
  readonly ticks: Cron;
  /** The first tick that has been neither fired nor skipped, and the last that made a job. */
  readonly next: number;
  readonly last: number | undefined;
}

/** The rows of one schedule, the oldest first. */
export interface ScheduleRows {
  readonly id: string;
  readonly rows: readonly Row[];
  readonly newest: Row;
}

/** What a schedule's jobs get. `job` is the column's text. */
export interface ScheduleChange extends Rules {
  readonly job: string;
  readonly tenancy: Tenancy | undefined;
}

/** With no `change`, the schedule is removed. The id is escaped. */
export function changeSchedule(table: Table, id: string, change: ScheduleChange | undefined): Promise<unknown> {
  const { cron, timeZone, missed, overlap } = change ?? {};
  return insertCells(table, {
    ...{ id: ['?', SCHEDULE + randomUUID()], state: ["'schedule'"], due: ['0'], earliest: [table.sql.now] },
    ...{ parent: ['?', SCHEDULE + id], child: ['0'] },
    ...(change && {
      job: ['?', change.job],
      result: ['?', toAscii(JSON.stringify({ version: 1, cron, timeZone, missed, overlap }))],
      ...tenancyCells(table, change.tenancy),
    }),
  });
}

/** The rows of the schedules with these lines, in that order, with the further `columns`. */
export async function findSchedules(table: Table, lines: Iterable<string>, columns = ''): Promise<ScheduleRows[]> {
  const byLine = new Map(Array.from(lines, (line): [string, Row[]] => [line, []]));
  const from = table.lookUp({ parent: 'name' }, 'parent', 't.parent = b.parent');
  const found = await table.selectFor(
    Array.from(byLine.keys(), (parent) => ({ parent })),
    `SELECT t.seq, t.parent, t.due, t.earliest, t.sent, t.result${columns} FROM ${from}`,
  );
  for (const row of found.sort((a, b) => Number(a.seq) - Number(b.seq)))
    byLine.get(textOf(row.parent) ?? '')?.push(row);
  return [...byLine].flatMap(([line, rows]) => {
    const newest = rows.at(-1);
    return newest ? { id: unescapeName(line.slice(SCHEDULE.length)), rows, newest } : [];
  });
}

export const isRemoval = (row: Row): boolean => textOf(row.result) === undefined;

function readRules(row: Row): Rules {
  const { cron, timeZone, missed, overlap } = versioned(JSON.parse(textOf(row.result) ?? '')) ?? {};
  if (typeof cron !== 'string' || typeof timeZone !== 'string')
    throw new SyntaxError('Its row is not as signalstalk wrote it.');
  return {
    cron,
    timeZone,
    missed: missed === 'skip' ? 'skip' : 'once',
    overlap: overlap === 'allow' ? 'allow' : 'skip',
  };
}

const timesOf = (row: Row): string => textOf(row.result)?.split(',"missed"')[0] ?? '';

/**
 * Call it only if the newest row is no removal. New times start from their change, and any other change keeps the next
 * tick. It throws for a row that cannot be read.
 */
export function readSchedule({ id, rows, newest }: ScheduleRows): StoredSchedule {
  const rules = readRules(newest);
  const ticks = new Cron(rules.cron, rules.timeZone, id);
  // The relay gives a row its `due` as it takes it in.
  const takenIn = rows.findLastIndex(({ due }) => Number(due) > 0);
  const sameSince = rows.findLastIndex((row) => timesOf(row) !== timesOf(newest)) + 1;
  const from = takenIn >= sameSince ? Number(rows[takenIn]?.due) - 1 : Number(rows[sameSince]?.earliest);
  const last = takenIn > rows.findLastIndex(isRemoval) ? integerOf(rows[takenIn]?.sent) : undefined;
  return { ...rules, ticks, next: ticks.next(from), last };
}
