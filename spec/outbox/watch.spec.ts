import { firstValueFrom, lastValueFrom, Subject, toArray } from 'rxjs';
import type { Outbox, OutboxJob } from 'signalstalk/outbox';
import { describe, expect, it } from 'vitest';
import { embeddedServer } from '../support/queues.js';
import { speedUp } from '../support/timings.js';
import { connectSqlite, describeEachEngine } from './support/engines.js';
import { fail, outboxOn, range, setUp, withStep } from './support/setup.js';

function follow(outbox: Outbox, id: string) {
  const seen: OutboxJob[] = [];
  const ended = outbox.watch(id).forEach((job) => seen.push(job));
  ended.catch(() => undefined);
  return { seen, ended, shows: (fields: object) => expect.poll(() => seen.at(-1)).toMatchObject(fields) };
}

describeEachEngine('outbox.watch', (engine) => {
  it('gives the job now, then each change, and completes at its end, in a process with no relay', async () => {
    const { outbox, another, work } = await setUp(engine);
    await outbox.enqueue('job', { n: 1 }, { id: 'a', after: ['first'], keep: 0 });
    const { seen, ended, shows } = follow(another(), 'a');
    await shows({ status: 'blocked', args: { n: 1 } });

    await outbox.enqueue('job', { n: 0 }, { id: 'first' });
    await outbox.start();
    const steps = [new Subject<number>(), new Subject<number>()] as const;
    await work((n, attempt) => n && steps[attempt - 1], 2);
    await shows({ status: 'sent' });
    await expect.poll(() => steps[0].observed).toBe(true);
    steps[0].next(10);
    await shows({ progress: 10 });
    steps[0].error(new Error('once more'));
    await shows({ attempts: 1, error: { message: 'once more' } });
    await expect.poll(() => steps[1].observed).toBe(true);
    steps[1].next(100);
    steps[1].complete();

    await ended;
    expect(seen.at(-1)).toMatchObject({ status: 'completed', attempts: 2, progress: 100, result: 100 });
    expect(new Set(seen.map((job) => JSON.stringify(job))).size).toBe(seen.length);
  });

  it('keeps to a cancelled job whose id another has taken', async () => {
    const { outbox } = await setUp(engine);
    await outbox.enqueue('job', { n: 1 }, { id: 'a' });
    const { seen, ended, shows } = follow(outbox, 'a');
    await shows({ status: 'waiting' });
    await outbox.cancel('a');
    await outbox.enqueue('job', { n: 2 }, { id: 'a' });
    await ended;
    expect(seen.at(-1)).toMatchObject({ id: 'a', status: 'cancelled', args: { n: 1 } });
  });
});

describe('outbox.watch', () => {
  const onSqlite = async () => outboxOn(connectSqlite(), await embeddedServer());

  it('gives one value for a job that has failed, and none for an unknown id', async () => {
    const { outbox, work, reaches } = await onSqlite();
    await Promise.all([outbox.enqueue('job', {}, { id: 'a' }), outbox.start(), work(() => fail())]);
    await reaches('a', 'failed');
    expect(await lastValueFrom(outbox.watch('a').pipe(toArray()))).toEqual([await outbox.get('a')]);
    expect(await lastValueFrom(outbox.watch('b').pipe(toArray()))).toEqual([]);
    expect(() => outbox.watch('')).toThrow('id must be');
  });

  it('leaves the job alone when it is unsubscribed, and completes at stop', async () => {
    const { outbox, statusOf } = await onSqlite();
    await outbox.enqueue('job', {}, { id: 'a' });
    await firstValueFrom(outbox.watch('a'));
    const { ended, shows } = follow(outbox, 'a');
    await shows({ status: 'waiting' });
    await Promise.all([outbox.stop(), ended]);
    expect(await statusOf('a')).toBe('waiting');
  });

  it('serves 1,000 watches with one query for each look', async () => {
    const { outbox, another, query } = await onSqlite();
    for (const n of range(1000)) await outbox.enqueue('job', {}, { id: `${n}` });
    let queries = 0;
    const watcher = another({ database: withStep(query, () => queries++) });
    const start = performance.now();
    const all = range(1000).map((n) => follow(watcher, `${n}`));
    await all[999]!.shows({ status: 'waiting' });
    for (const n of [0, 999]) await Promise.all([outbox.cancel(`${n}`), all[n]!.ended]);
    expect(all.map(({ seen }) => seen.length).join('')).toBe(`2${'1'.repeat(998)}2`);
    // The first look takes four, and each change one more.
    expect(queries).toBeLessThanOrEqual((performance.now() - start) / 250 + 7);
  });

  it('outlasts a short outage of the database, and fails after a long one', async () => {
    const { outbox, another, query } = await onSqlite();
    let refusals: number | undefined;
    const down = () => refusals !== undefined && ++refusals && fail('connection lost');
    const watcher = another({ database: withStep(query, down) });
    for (const id of 'ab') await outbox.enqueue('job', {}, { id });
    const [a, b] = [follow(watcher, 'a'), follow(watcher, 'b')];
    await b.shows({ status: 'waiting' });

    refusals = 0;
    await expect(firstValueFrom(watcher.watch('a'))).rejects.toThrow('connection lost');
    await outbox.cancel('a');
    await expect.poll(() => refusals).toBeGreaterThan(1);
    refusals = undefined;
    await a.ended;
    expect(a.seen.at(-1)?.status).toBe('cancelled');

    speedUp(100, 'outboxTimings');
    refusals = 0;
    await expect(b.ended).rejects.toThrow('connection lost');
  });

  it('goes on after a query that is never answered', async () => {
    const { outbox, another, query } = await onSqlite();
    let hangs = 0;
    const watcher = another({ database: withStep(query, () => hangs === 1 && new Promise(() => hangs++)) });
    await outbox.enqueue('job', {}, { id: 'a' });
    const { seen, ended, shows } = follow(watcher, 'a');
    await shows({ status: 'waiting' });
    speedUp(5, 'outboxTimings');
    hangs = 1;
    await expect.poll(() => hangs).toBe(2);
    await Promise.all([outbox.cancel('a'), ended]);
    expect(seen.at(-1)?.status).toBe('cancelled');
  });

  it('fails if the job leaves the table with no ending', async () => {
    const { outbox, query, table } = await onSqlite();
    await outbox.enqueue('job', {}, { id: 'a' });
    const { ended, shows } = follow(outbox, 'a');
    await shows({ status: 'waiting' });
    await query(`UPDATE ${table} SET id = 'another' WHERE id = 'a'`);
    await expect(ended).rejects.toThrow('"a" has left the table');
  });
});
