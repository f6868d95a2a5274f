// What `outbox.schedule`, `unschedule` and `schedules` check and read.
import { checkPageLimit, invalid } from '../common/checks.js';
import { checkOptionNames } from '../common/option-names.js';
import { type Codec, encodeJob, Schedule, type Timing } from '../jobs/internal/index.js';
import { textOf } from './database/results.js';
import { checkSize, checkTenancy } from './new-row.js';
import type { RelaySettings } from './relay/settings.js';
import { escapeName, readJob, writeJob } from './table/format.js';
import { inLinesAfter, SCHEDULE } from './table/lines.js';
import { findSchedules, isRemoval, readSchedule, type ScheduleChange } from './table/schedule-rows.js';
import type { Table } from './table/table.js';
import type { OutboxScheduleOptions, SchedulePage, ScheduleQuery } from './types.js';

/** Returns the schedule's id as it is stored, and what to write. */
export function checkSchedule(
  { codec, maxJobSize }: RelaySettings,
  defaults: Timing,
  name: string,
  cron: string,
  options: OutboxScheduleOptions,
): [id: string, change: ScheduleChange] {
  const { id, ...rules } = new Schedule(name, cron, options, codec);
  const job = encodeJob(codec, name, options.args, options, defaults);
  checkSize(job, codec, maxJobSize, { scheduledAt: Date.now(), pastAttempts: 0 });
  return [escapeName(id), { ...rules, job: writeJob(job), tenancy: checkTenancy(options) }];
}

export async function hasSchedule(table: Table, id: string): Promise<boolean> {
  const [found] = await findSchedules(table, [SCHEDULE + id]);
  return found !== undefined && !isRemoval(found.newest);
}

export function checkScheduleQuery(query: ScheduleQuery): Required<{ limit: number; after: string }> {
  checkOptionNames('outbox.schedules', query);
  const { limit, after } = query;
  if (after !== undefined && (typeof after !== 'string' || !/^[!-~]{1,1200}$/.test(after))) {
    throw invalid('after', 'the next of an earlier page', after);
  }
  return { limit: checkPageLimit(limit), after: after ?? '' };
}

/** It takes the changes into account that no relay has yet. */
export async function listSchedules(
  table: Table,
  codec: Codec,
  { limit, after }: ReturnType<typeof checkScheduleQuery>,
): Promise<SchedulePage> {
  // The ids of its page may have several rows each, and one more id tells whether this page is the last.
  const lines = new Set<string>();
  for (let cursor: string | undefined = SCHEDULE + after; cursor !== undefined && lines.size <= limit;) {
    const from = `${table.as('t', 'parent')} WHERE ${inLinesAfter(SCHEDULE)} ORDER BY t.parent, t.child`;
    const rows = await table.select(`SELECT t.parent FROM ${from} ${table.sql.limit(limit + 1)}`, cursor);
    for (const { parent } of rows) lines.add(textOf(parent) ?? '');
    cursor = textOf(rows[limit]?.parent);
  }
  const page = [...lines].slice(0, limit);
  const found = (await findSchedules(table, page, ', t.job')).filter(({ newest }) => !isRemoval(newest));
  const schedules = found.map((rows) => {
    const { cron, timeZone, next, last } = readSchedule(rows);
    const { name, body } = readJob(textOf(rows.newest.job) ?? '');
    const { args } = codec.decode(Buffer.from(body));
    return {
      id: rows.id,
      name,
      cron,
      timeZone,
      args,
      next: new Date(next),
      last: last === undefined ? last : new Date(last),
    };
  });
  return { schedules, next: lines.size > limit ? page.at(-1)?.slice(SCHEDULE.length) : undefined };
}
