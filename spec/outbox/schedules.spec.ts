import fc from 'fast-check';
import { readFileSync } from 'node:fs';
import type { Job } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { readSchedule } from '../../src/outbox/table/schedule-rows.js';
import { bodies } from '../support/damaged.js';
import { embeddedServer, gate } from '../support/queues.js';
import { speedUp } from '../support/timings.js';
import { connectSqlite, describeEachEngine } from './support/engines.js';
import { fail, outboxOn, range, setUp, withStep } from './support/setup.js';

type Context = Awaited<ReturnType<typeof outboxOn>>;

const EACH_SECOND = '* * * * * *';
/** A tick that no run of these specs is likely to meet. */
const RARELY = '0 3 29 2 *';
const HOUR = 3_600_000;

function withTicks(context: Context) {
  const jobs: Job[] = [];
  const { outbox, consumer, count, query, table } = context;
  return {
    ...context,
    jobs,
    ticks: () => jobs.map(({ scheduledAt }) => Number(scheduledAt)),
    serve: (handler: () => unknown = () => undefined) =>
      consumer({ concurrency: 4 })
        .job('job', (_, job) => (jobs.push(job), handler()))
        .start(),
    takenIn: () => expect.poll(() => count("state = 'schedule' AND due = 0")).toBe(0),
    /** As if the schedules had been made this long ago, with no relay since. */
    age: (ms: number) => query(`UPDATE ${table} SET earliest = earliest - ${ms} WHERE state = 'schedule'`),
    list: async () => (await outbox.schedules()).schedules,
  };
}
const onSqlite = async () => withTicks(await outboxOn(connectSqlite(), await embeddedServer()));

describeEachEngine("an outbox's schedule", (engine) => {
  it('shares the fate of its transaction, and makes one job for each tick until it is removed', async () => {
    const { outbox, begin, serve, jobs, ticks, list, count } = withTicks(await setUp(engine));
    await Promise.all([outbox.start(), serve()]);
    for (const how of ['ROLLBACK', 'COMMIT'] as const) {
      const { transaction, end } = await begin();
      const options = { args: { how, at: new Date(7) }, tenant: '42', overlap: 'allow', pri: 3, transaction } as const;
      await outbox.schedule('job', EACH_SECOND, { id: `é ${how}`, ...options });
      await end(how);
    }
    await expect.poll(() => jobs.length).toBeGreaterThanOrEqual(2);
    const [first] = ticks().sort() as [number];
    expect([first % 1000, ticks().sort()[1]]).toEqual([0, first + 1000]);
    expect(jobs[0]).toMatchObject({ args: { how: 'COMMIT', at: new Date(7) }, pri: 3 });
    expect(await outbox.get(`é COMMIT@${new Date(first).toISOString()}`)).toMatchObject({ name: 'job' });
    expect(await list()).toMatchObject([{ id: 'é COMMIT', cron: EACH_SECOND, last: expect.any(Date) as Date }]);
    expect(await count("tenant = '42' AND state <> 'schedule'")).toBeGreaterThanOrEqual(2);

    const { transaction, end } = await begin();
    expect(await outbox.unschedule('é COMMIT', { transaction })).toBe(true);
    await end('ROLLBACK');
    expect([await outbox.unschedule('é COMMIT'), await outbox.unschedule('é COMMIT'), await list()]).toEqual([
      true,
      false,
      [],
    ]);
    await expect.poll(() => count("state = 'schedule'")).toBe(0);
  });

  it.runIf(engine.url)('holds up no relay while the transaction that changes it is open', async () => {
    const { outbox, begin, serve, jobs, takenIn } = withTicks(await setUp(engine));
    await Promise.all([outbox.start(), serve(), outbox.schedule('job', EACH_SECOND, { args: 'old' })]);
    await takenIn();
    const { transaction, end } = await begin();
    await outbox.schedule('job', EACH_SECOND, { args: 'new', transaction });
    await expect.poll(() => jobs.length).toBeGreaterThan(jobs.length + 1);
    await end('COMMIT');
    await expect.poll(() => jobs.at(-1)?.args).toBe('new');
  });

  it('is listed in pages with its latest change, with or without a relay', async () => {
    const { outbox, takenIn, count } = withTicks(await setUp(engine));
    for (const round of range(3)) {
      for (const n of range(7))
        await outbox.schedule('job', RARELY, { id: `${n}%`, args: round, timeZone: 'Europe/Paris' });
    }
    await outbox.unschedule('2%');
    const all = async () => {
      const found = [];
      let after: string | undefined;
      do {
        const page = await outbox.schedules({ limit: 2, after });
        found.push(...page.schedules);
        after = page.next;
      } while (after);
      return found;
    };
    const before = await all();
    expect(before.map(({ id }) => id)).toEqual(['0%', '1%', '3%', '4%', '5%', '6%']);
    expect(before[0]).toMatchObject({ name: 'job', cron: RARELY, timeZone: 'Europe/Paris', args: 2, last: undefined });
    expect(before[0]!.next.toISOString()).toMatch(/-02-29T02:00:00.000Z$/);
    await Promise.all([outbox.start(), takenIn()]);
    await expect.poll(() => count()).toBe(6);
    expect(await all()).toEqual(before);
  });
});

describe("an outbox's schedule", () => {
  /** Hourly, with its ticks half an hour from now. */
  const hourly = () => `${(new Date().getUTCMinutes() + 30) % 60} * * * *`;

  it.each([
    ['once', 1],
    ['skip', 0],
  ] as const)("with missed: '%s' fires %i of the ticks of a time with no relay", async (missed, fired) => {
    const { outbox, age, takenIn, count, list } = await onSqlite();
    await outbox.schedule('job', hourly(), { missed });
    await age(5 * HOUR);
    await Promise.all([outbox.start(), takenIn()]);
    const { next, last } = (await list())[0]!;
    expect([await count("state <> 'schedule'"), Number(next) > Date.now()]).toEqual([fired, true]);
    expect(last).toEqual(fired ? new Date(Number(next) - HOUR) : undefined);
  });

  it('keeps its next tick through a change of its arguments, and not through one of its times', async () => {
    const { outbox, age, serve, jobs, takenIn, count } = await onSqlite();
    const cron = hourly();
    for (const id of ['args', 'zone', 'removed']) await outbox.schedule('job', cron, { id, args: 'old' });
    await age(2 * HOUR);
    await outbox.unschedule('removed');
    for (const id of ['args', 'removed']) await outbox.schedule('job', cron, { id, args: id });
    await outbox.schedule('job', cron, { id: 'zone', args: 'zone', timeZone: 'Asia/Tokyo' });
    await Promise.all([outbox.start(), serve(), takenIn()]);
    await expect.poll(() => jobs.map(({ args }) => args)).toEqual(['args']);
    expect(await count("state <> 'schedule'")).toBe(1);
  });

  it('skips its ticks while its last job has not ended', async () => {
    const { outbox, serve, ticks, list } = await onSqlite();
    const open = gate();
    await Promise.all([outbox.start(), serve(() => open), outbox.schedule('job', EACH_SECOND)]);
    await expect.poll(ticks).toHaveLength(1);
    await expect.poll(async () => Number((await list())[0]!.next)).toBeGreaterThan(ticks()[0]! + 2000);
    expect(ticks()).toHaveLength(1);
    open.open();
    await expect.poll(() => ticks().length).toBeGreaterThan(1);
  });

  it.each([
    ["writes a tick's job", 'ORDER BY b.place'],
    ['moves the schedule on', 'sent = b.sent'],
  ])('neither loses nor doubles a tick if its relay dies as it %s', async (_, statement) => {
    speedUp(2, 'leaseTimings');
    const { outbox, another, query, serve, ticks } = await onSqlite();
    await Promise.all([serve(), outbox.schedule('job', EACH_SECOND, { overlap: 'allow' })]);
    const died = gate();
    let isDead = false;
    const step = (sql: string) => (isDead ||= ticks().length > 0 && sql.includes(statement)) && (died.open(), fail());
    await Promise.all([another({ database: withStep(query, step) }).start(), died]);
    await outbox.start();
    await expect.poll(() => ticks().length).toBeGreaterThanOrEqual(6);
    await outbox.unschedule('job');
    const spread = () => (Math.max(...ticks()) - Math.min(...ticks())) / 1000 + 1;
    await expect.poll(() => [spread(), ticks().length].map((count) => count - new Set(ticks()).size)).toEqual([0, 0]);
  });

  it('costs an idle relay no statement', async () => {
    const { outbox, another, query, takenIn } = await onSqlite();
    for (const n of range(150)) await outbox.schedule('job', '0 0 1 1 *', { id: `${n}` });
    await Promise.all([outbox.start(), takenIn()]);
    await outbox.stop();
    const statements: string[] = [];
    await another({ database: withStep(query, (sql) => statements.push(sql)), pollMs: 10 }).start();
    const polls = () => statements.filter((sql) => sql.includes('AS tschedule'));
    await expect.poll(() => polls().length).toBeGreaterThan(10);
    expect(statements.filter((sql) => sql.includes("'schedule'"))).toEqual(polls());
  });

  it.each<[string, string, object]>([
    ['cron', '0 0 30 2 *', {}],
    ['timeZone', RARELY, { timeZone: 'Mars/Olympus' }],
    ['id', RARELY, { id: 'x'.repeat(201) }],
    ['missed', RARELY, { missed: 'all' }],
    ['tenantConcurrency', RARELY, { tenantConcurrency: 2 }],
    ['key', RARELY, { key: 'k' }],
  ])('with a bad %s is refused, and nothing is written', async (field, cron, options) => {
    const { outbox, count } = await onSqlite();
    await expect(outbox.schedule('job', cron, options)).rejects.toMatchObject({ code: 'INVALID_INPUT', field });
    expect(await count()).toBe(0);
  });

  it('is refused if it is too big, and so is a bad id or page', async () => {
    const { outbox, count } = await onSqlite();
    await expect(outbox.schedule('job', RARELY, { args: 'x'.repeat(65_400) })).rejects.toMatchObject({
      code: 'JOB_TOO_BIG',
    });
    await expect(outbox.unschedule('')).rejects.toMatchObject({ field: 'id' });
    await expect(outbox.schedules({ after: 'a b' })).rejects.toMatchObject({ field: 'after' });
    expect(await count()).toBe(0);
  });
});

describe('schedule-row-v1.json', () => {
  // It is what a release wrote. Never change or delete it: a new format gets a new file beside it.
  const text = readFileSync(new URL('fixtures/stored/schedule-row-v1.json', import.meta.url), 'utf8');
  const row = JSON.parse(text) as Record<string, unknown>;

  it('is read, and one beside it that cannot be read is logged and holds up no other', async () => {
    const { outbox, query, table, serve, jobs, list, logged } = await onSqlite();
    const add = (cells: object) =>
      query(
        `INSERT INTO ${table} (${Object.keys(cells).join()}) VALUES (${Object.keys(cells).fill('?').join()})`,
        Object.values(cells).map(String),
      );
    await add(row);
    expect(await list()).toEqual([
      {
        ...{ id: 'report:42', name: 'job', cron: '0 9 * * MON', timeZone: 'Europe/Paris', args: { team: 42 } },
        ...{ next: new Date('2026-12-28T08:00Z'), last: new Date('2026-12-21T08:00Z') },
      },
    ]);
    await add({
      ...row,
      id: 'schedule x',
      parent: 'schedule x',
      due: 1,
      result: String(row.result).replace('Europe', 'Mars'),
    });
    await Promise.all([outbox.start(), serve()]);
    await expect.poll(() => jobs).toMatchObject([{ args: { team: 42 } }]);
    expect(logged).toEqual([expect.stringMatching(/schedule "x".*Mars/)]);
  });

  it('is still written so', async () => {
    const { outbox, query, table } = await onSqlite();
    await outbox.schedule('job', '0 9 * * MON', { id: 'report:42', args: { team: 42 }, timeZone: 'Europe/Paris' });
    const { state, parent, child, job, result } = row;
    expect(await query(`SELECT * FROM ${table} WHERE seq > 0`)).toMatchObject([{ state, parent, child, job, result }]);
  });

  it('gives a tick or an error, however its rules are damaged', () => {
    fc.assert(
      fc.property(bodies(String(row.result)), (body) => {
        const newest = { ...row, result: body.toString() };
        const read = () => readSchedule({ id: 'a', rows: [newest], newest }).next;
        expect(resultOf(read)).toSatisfy((result) => result instanceof Error || Number(result) >= Number(row.due));
      }),
      { seed: 31 },
    );
  });
});

function resultOf(work: () => unknown) {
  try {
    return work();
  } catch (error) {
    return error;
  }
}
