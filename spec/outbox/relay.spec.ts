import type { CustomDatabase } from 'signalstalk/outbox';
import { expect, it } from 'vitest';
import { deadServer } from '../jobs/faults/support.js';
import { gate } from '../support/queues.js';
import { full } from '../support/tiers.js';
import { speedUp } from '../support/timings.js';
import { describeEachEngine } from './support/engines.js';
import { fail, MANY_JOBS, range, setUp } from './support/setup.js';

describeEachEngine('the relay', (engine) => {
  it('works in one process at a time, and hands over at a stop without waiting for its lease', async () => {
    const { outbox, another, work, ran, reaches, query, table, count } = await setUp(engine);
    const control = async () => (await query(`SELECT epoch, due FROM ${table} WHERE seq = -1`))[0]!;
    const relays = range(4).map(() => another());
    await Promise.all([work(), ...relays.map((relay) => relay.start())]);
    for (const n of range(40)) await outbox.enqueue('job', { n }, n % 2 ? { key: 'k' } : {});
    await expect.poll(() => count("outcome = 'completed'")).toBe(40);
    expect([ran.length, Number((await control()).epoch)]).toEqual([40, 1]);

    await Promise.all(relays.map((relay) => relay.stop()));
    expect(Number((await control()).due)).toBe(0);
    await relays[0]!.start();
    await outbox.start();
    await relays[0]!.stop();
    await reaches((await outbox.enqueue('job', {})).id, 'completed');
  });

  it('is replaced once it has frozen, and sends nothing twice when it thaws', async () => {
    speedUp(2, 'leaseTimings');
    const { outbox, another, work, ran, reaches, query, wire, logged } = await setUp(engine);
    const [frozen, thawed, sentLate] = [gate(), gate(), gate()];
    let isFrozen = false;
    const database: CustomDatabase = {
      dialect: engine.dialect,
      async query(sql, values) {
        const records = sql.startsWith('UPDATE') && sql.includes("state = 'sent'");
        if (records) frozen.open();
        if ((isFrozen ||= records)) await thawed;
        return query(sql, values).finally(() => records && sentLate.open());
      },
    };
    await outbox.enqueue('job', { n: 1 }, { id: 'a' });
    await another({ database }).start();
    await frozen;
    // The standby cannot reach the server, so the row still waits when the frozen relay's write arrives.
    const standby = another({ servers: (await deadServer()).address });
    await standby.start();
    await expect.poll(() => logged.join()).toContain('Cannot enqueue on');
    thawed.open();
    await sentLate;
    expect(await outbox.get('a')).toMatchObject({ status: 'waiting' });

    await Promise.all([standby.stop(), work()]);
    await reaches('a', 'completed');
    const client = await wire();
    await expect.poll(() => client.counts('job')).toEqual({ ready: 0, reserved: 0, delayed: 0, buried: 0 });
    expect(ran).toEqual([1]);
  });

  it.each(['before', 'after'])('does each step once, when the database fails %s any write', async (when) => {
    const { outbox, another, work, ran, query, wire, count, logged, reaches } = await setUp(engine);
    const failed = new Set<string>();
    const database: CustomDatabase = {
      dialect: engine.dialect,
      async query(sql, values) {
        const fails = /^(UPDATE|INSERT|DELETE)/.test(sql) && !sql.includes('holder') && !failed.has(sql);
        if (fails) failed.add(sql);
        const rows = fails && when === 'before' ? [] : await query(sql, values);
        return fails ? fail('connection lost') : rows;
      },
    };
    await outbox.enqueue('job', { n: 'replaced' }, { key: 'k' });
    for (const n of range(3)) await outbox.enqueue('job', { n }, { key: 'k', id: `${n}`, replace: n === 0 });
    await outbox.enqueue('job', { n: 3 }, { id: '3', after: ['0', '2'], keep: 0 });
    await Promise.all([work((n) => n), another({ database }).start()]);
    await reaches('3', undefined);

    expect([ran, await count(), failed.size]).toEqual([range(4), 4, engine.dialect === 'postgres' ? 11 : 10]);
    expect(await outbox.get('2')).toMatchObject({ status: 'completed', result: 2 });
    const client = await wire();
    await expect.poll(() => client.counts('job')).toEqual({ ready: 0, reserved: 0, delayed: 0, buried: 0 });
    expect(logged[0]).toBe("signalstalk: The outbox's relay was interrupted, and keeps trying. connection lost");
  });

  it('never readies a job that is cancelled while it is being sent', async () => {
    const { outbox, another, work, ran, query, wire, reaches } = await setUp(engine);
    const cancelled: boolean[] = [];
    const database: CustomDatabase = {
      dialect: engine.dialect,
      async query(sql, values) {
        if (/^UPDATE.*state = 'sent'/.test(sql) && cancelled.length === 0) cancelled.push(await outbox.cancel('a'));
        return query(sql, values);
      },
    };
    for (const id of ['a', 'b']) await outbox.enqueue('job', { n: id }, { id });
    await Promise.all([work(), another({ database }).start()]);
    await reaches('b', 'completed');
    expect([cancelled, ran]).toEqual([[true], ['b']]);
    expect(await (await wire()).counts('job')).toMatchObject({ ready: 0, delayed: 0 });
  });

  it('with reports: false, counts a job that is gone as completed, and one that is buried as failed', async () => {
    const { another, wire, reaches } = await setUp(engine);
    const outbox = another({ reports: false });
    await outbox.enqueue('job', {}, { id: 'a', key: 'k' });
    await outbox.enqueue('job', {}, { id: 'b', key: 'k' });
    await outbox.enqueue('other', {}, { id: 'child', after: ['b'] });
    await outbox.start();
    const client = await wire();
    await client.send('watch job');
    const reserve = async () => (await client.send('reserve')).line.split(' ')[1]!;
    await client.send(`delete ${await reserve()}`);
    await reaches('a', 'completed');

    const id = await reserve();
    await client.send(`bury ${id} 0`);
    await reaches('b', 'failed');
    expect((await outbox.get('b'))?.error).toMatchObject({ code: 'JOB_BURIED' });
    client.socket.write(`kick-job ${id}\r\ndelete ${id}\r\n`);
    await Promise.all([client.read(), client.read()]);
    await reaches('child', 'sent');
    expect(await client.stats('stats-tube job')).toMatchObject({ 'total-jobs': '2' });
  });

  it('reads the reports that came while no relay ran, before it judges a missing job', full, async () => {
    const { outbox, consumer, reaches, count } = await setUp(engine);
    await outbox.start();
    for (const n of range(600)) await outbox.enqueue('job', { n });
    await reaches((await outbox.enqueue('job', { n: -1 }, { id: 'last' })).id, 'sent');
    await outbox.stop();
    await consumer({ attempts: 1, onFailure: 'delete' })
      .job('job', () => fail())
      .drain();
    await outbox.start();
    await expect.poll(() => count("outcome = 'failed'"), MANY_JOBS).toBe(601);
  });

  it('takes up a table that was emptied under it', async () => {
    const { outbox, work, reaches, query, table } = await setUp(engine);
    await Promise.all([outbox.start(), work()]);
    await query(`DELETE FROM ${table}`);
    await reaches((await outbox.enqueue('job', {})).id, 'completed');
  });
});
