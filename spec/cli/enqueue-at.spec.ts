import { describe, expect, it } from 'vitest';
import type { Wire } from '../support/wire.js';
import { bodiesOn, jsonLines, projectWithServer, worker } from './support.js';

const DAY_MS = 86_400_000;
const inDays = (days: number) => new Date(Date.now() + days * DAY_MS).toISOString();
const delayOf = async (wire: Wire, id: number) => Number((await wire.stats(`stats-job ${id}`))!.delay);
const file = (...jobs: object[]) => jobs.map((job) => `${JSON.stringify({ name: 'task', ...job })}\n`).join('');

describe('enqueue --at', () => {
  it("delays a plain job until a time in the machine's zone, and not for a time that has passed", async () => {
    const { call, wire, env } = await projectWithServer();
    env.TZ = 'Asia/Kolkata';
    const day = inDays(3).slice(0, 10);
    const secondsLeft = () => (Date.parse(`${day}T09:00+05:30`) - Date.now()) / 1000;
    const before = secondsLeft();
    expect((await call('enqueue', 'task', '--at', `${day} 09:00`)).code).toBe(0);
    expect(await delayOf(wire, 1)).toBeGreaterThanOrEqual(secondsLeft());
    expect(await delayOf(wire, 1)).toBeLessThanOrEqual(Math.ceil(before));
    await call('enqueue', 'task', '--at', '2001-01-01');
    expect(await delayOf(wire, 2)).toBe(0);
    expect(await bodiesOn(wire)).toEqual(['["task",{}]', '["task",{}]']);
  });

  it.each([
    [['--at', inDays(1)], 1],
    [['--delay', '259200'], 3],
  ])("lets a line's own at or delay win over the flag (%#)", async (flags, days) => {
    const nulls = { at: null, delay: null, attempts: null, backoff: null };
    const { call, wire } = await projectWithServer({ f: file({}, nulls, { at: inDays(2) }, { delay: 0 }) });
    expect((await call('enqueue', '--file', 'f', ...flags)).code).toBe(0);
    const delays = await Promise.all([1, 2, 3, 4].map((id) => delayOf(wire, id)));
    expect(delays.map((delay) => Math.round(delay / 86_400))).toEqual([days, days, 2, 0]);
    expect(new Set(await bodiesOn(wire))).toEqual(new Set(['["task",{}]']));
  });

  it('works out the delay when a batch is sent', async () => {
    // Once the input has ended, and so its full batches have been checked, the clock is a day ahead.
    const clock = `const { now } = Date; process.stdin.once('end', () => (Date.now = () => now() + ${DAY_MS}));`;
    const { start, wire, env } = await projectWithServer({ 'clock.js': clock });
    env.NODE_OPTIONS = '--import ./clock.js';
    const enqueue = start('enqueue', '--file', '-', '--at', inDays(3));
    enqueue.child.stdin.end(file({}).repeat(501));
    expect((await enqueue.ended).code).toBe(0);
    for (const id of [1, 501]) expect(Math.round((await delayOf(wire, id)) / 86_400)).toBe(2);
  });

  it('gives a line its own attempts and backoff', async () => {
    const { call, run } = await projectWithServer({
      f: file({ attempts: 2, backoff: 0 }),
      'jobs.js': worker('() => { throw new Error("no"); }', 'attempts: 5, backoff: 600'),
    });
    await call('enqueue', '--file', 'f');
    const { stdout } = await run('jobs', '--drain', '--json');
    expect(jsonLines(stdout)).toMatchObject([{ status: 'retrying', delay: 0 }, { status: 'failed' }]);
  });

  it.each([
    [{ at: '2031-02-30' }, /at must be a date that exists/],
    [{ at: 1_925_000_000 }, /at must be an ISO 8601 time/],
    [{ at: '2031-01-01', delay: 0 }, /either at or delay/],
    [{ attempts: 0 }, /attempts must be an integer from 1/],
    [{ backoff: '5' }, /backoff must be a number of seconds/],
  ])('stores nothing of a file with the line %j', async (job, cause) => {
    const { call, wire } = await projectWithServer({ f: file({}, job) });
    const { code, stderr } = await call('enqueue', '--file', 'f');
    expect(stderr.split('\n')).toEqual([expect.stringContaining('Line 2 of f'), expect.stringMatching(cause), '']);
    expect(code).toBe(1);
    expect(await bodiesOn(wire)).toEqual([]);
  });
});
