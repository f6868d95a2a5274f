import type { Log } from '../../common/log-entry.js';
import { performance } from '../../common/real-time.js';
import { scheduleTimings } from '../../common/timings.js';
import { type Codec, messageOf, tickJob } from '../../jobs/internal/index.js';
import { integerOf, type Row, textOf } from '../database/results.js';
import { escapeName, readJob, writeJob } from '../table/format.js';
import { ifSmall, withLargeCells } from '../table/large-cells.js';
import { ARRIVING } from '../table/lines.js';
import { insertBatch } from '../table/new-job.js';
import {
  findSchedules,
  isRemoval,
  readSchedule,
  type ScheduleRows,
  type StoredSchedule,
} from '../table/schedule-rows.js';
import { STATE } from '../table/table.js';
import type { Lease } from './lease.js';
import type { RelaySettings } from './settings.js';

/** Working out a tick takes most of a millisecond, for which the event loop is blocked. */
const SCHEDULES_PER_STEP = 100;
const IS_SCHEDULE = `${STATE} = 'schedule'`;

/** It follows from the tick alone, so a tick that is fired twice makes one job. */
const jobIdFor = (id: string, tick: number): string => escapeName(`${id}@${new Date(tick).toISOString()}`);

/** A schedule's row as it is to be, and the job of its tick. */
interface Step {
  readonly seq: number;
  readonly due: number;
  readonly sent: number | undefined;
  readonly job?: object;
}

/** Fires the table's schedules by the database's clock. A tick's job is written before its schedule moves on. */
export class Ticks {
  readonly #lease: Lease;
  readonly #codec: Codec;
  readonly #log: Log;
  readonly #keep: number;

  constructor(lease: Lease, { codec, log, keep }: RelaySettings) {
    this.#keep = keep;
    this.#lease = lease;
    this.#codec = codec;
    this.#log = log;
  }

  /** Takes in one batch of changes and of schedules that are due. Resolves to whether there was any. */
  async fire(): Promise<boolean> {
    const { table } = this.#lease;
    const { now: clock } = table.sql;
    const due = await table.select(
      `SELECT t.seq, t.parent, t.tenant, t.places, ${clock} AS clock, ${ifSmall(table, 'job')} FROM ${table.as('t', 'due')} ` +
        `WHERE t.state = 'schedule' AND t.due <= ${clock} ORDER BY t.due, t.seq ${table.sql.limit(SCHEDULES_PER_STEP)}`,
    );
    const page = new Map((await withLargeCells(table, due, 'job')).map((row) => [Number(row.seq), row]));
    const all = await findSchedules(
      table,
      Array.from(page.values(), ({ parent }) => textOf(parent) ?? ''),
    );
    const kept = all.filter(({ newest }) => !isRemoval(newest));
    const busy = await this.#withUnfinishedJobs(kept);
    const steps = kept.map((each) => this.#step(each, page.get(Number(each.newest.seq)), Number(due[0]?.clock), busy));

    this.#lease.check();
    const columns = { id: 'name', state: 'word', due: 'integer', job: 'text', keep: 'integer' } as const;
    const ofTenant = { tenant: 'name', places: 'integer', parent: 'name', child: 'integer' } as const;
    await insertBatch(
      table,
      { ...columns, ...ofTenant },
      steps.flatMap(({ job }) => job ?? []),
    );
    await this.#lease.update(
      steps.map(({ seq, due, sent }) => ({ seq, due, sent })),
      { columns: { due: 'integer', sent: 'integer' }, set: { due: 'b.due', sent: 'b.sent' }, where: IS_SCHEDULE },
    );
    const old = all.flatMap(({ rows, newest }) => (isRemoval(newest) ? rows : rows.slice(0, -1)));
    // The newest rows must have taken over what these had.
    if (old.length > 0) await this.#lease.confirm();
    await table.remove(
      old.map(({ seq }) => ({ seq: Number(seq) })),
      IS_SCHEDULE,
    );
    return due.length > 0;
  }

  /** The stored ids of these schedules' last jobs, as far as those have not ended. */
  async #withUnfinishedJobs(schedules: readonly ScheduleRows[]): Promise<Set<string | undefined>> {
    const { table } = this.#lease;
    const items = schedules.flatMap(({ id, rows }) =>
      rows.flatMap(({ sent }) => (integerOf(sent) === undefined ? [] : { id: jobIdFor(id, Number(sent)) })),
    );
    const from = table.lookUp({ id: 'name' }, 'id', 't.id = b.id');
    const rows = await table.selectFor(items, `SELECT t.id FROM ${from} WHERE t.outcome IS NULL`);
    return new Set(rows.map(({ id }) => textOf(id)));
  }

  /** `row` has the job. Without it, the newest row is only taken in, and fires in a later step if it is due. */
  #step(rows: ScheduleRows, row: Row | undefined, now: number, busy: ReadonlySet<string | undefined>): Step {
    const { id, newest } = rows;
    const seq = Number(newest.seq);
    try {
      const schedule = readSchedule(rows);
      const { ticks, next, last, missed, overlap } = schedule;
      if (!row || next > now) return { seq, due: next, sent: last };
      const tick = this.#tickOf(schedule, now);
      const isTooLate = missed === 'skip' && now - tick >= scheduleTimings.missedMs;
      const overlaps = overlap === 'skip' && last !== undefined && busy.has(jobIdFor(id, last));
      if (isTooLate || overlaps) return { seq, due: ticks.next(tick), sent: last };
      return { seq, due: ticks.next(tick), sent: tick, job: this.#jobFor(id, tick, row) };
    } catch (error) {
      const message = `Cannot run the outbox's schedule ${JSON.stringify(id)}, and will keep trying. ${messageOf(error)}`;
      this.#log(message, { code: 'SCHEDULE_INTERRUPTED', error });
      return { seq, due: now + scheduleTimings.missedMs, sent: integerOf(newest.sent) };
    }
  }

  /** A tick that is late only because a relay was busy or was killed is not missed. Of missed ones, the latest fires. */
  #tickOf({ ticks, next }: StoredSchedule, now: number): number {
    const coveredMs = Math.min(scheduleTimings.missedMs, performance.now() - this.#lease.coveredSince);
    return now - next <= coveredMs ? next : ticks.latest(next, now);
  }

  #jobFor(id: string, tick: number, row: Row): object {
    const stored = readJob(textOf(row.job) ?? '');
    const { body } = tickJob({ ...stored, body: Buffer.from(stored.body).toString('base64') }, tick, this.#codec);
    const job = writeJob({ ...stored, body: typeof stored.body === 'string' ? Buffer.from(body).toString() : body });
    const tenant = textOf(row.tenant);
    const line = tenant && {
      state: 'arriving',
      tenant,
      places: Number(row.places),
      parent: ARRIVING + tenant,
      child: tick,
    };
    return { id: jobIdFor(id, tick), state: 'waiting', due: tick, job, keep: this.#keep, ...(line || undefined) };
  }
}
