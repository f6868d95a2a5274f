import { type Codec, fivebeansCodec, reserves } from 'signalstalk/jobs';
import type { CustomDatabase } from 'signalstalk/outbox';
import { describe, expect, it, onTestFinished } from 'vitest';
import { deadServer } from '../jobs/faults/support.js';
import { embeddedServer, gate } from '../support/queues.js';
import { describeEachEngine, connectSqlite } from './support/engines.js';
import { fail, outboxOn, range, setUp } from './support/setup.js';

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
    expect(ran).toEqual([1]);
    expect(await (await wire()).counts('job')).toEqual({ ready: 0, reserved: 0, delayed: 0, buried: 0 });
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

    expect([ran, await count(), failed.size]).toEqual([range(4), 4, 10]);
    expect(await outbox.get('2')).toMatchObject({ status: 'completed', result: 2 });
    expect(await (await wire()).counts('job')).toEqual({ ready: 0, reserved: 0, delayed: 0, buried: 0 });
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

  it('counts a job that another client has finished as completed, and one that it has buried as failed', async () => {
    const { outbox, wire, reaches } = await setUp(engine);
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

  it('reads the reports that came while no relay ran, before it judges a missing job', async () => {
    const { outbox, consumer, reaches, count } = await setUp(engine);
    await outbox.start();
    for (const n of range(600)) await outbox.enqueue('job', { n });
    await reaches((await outbox.enqueue('job', { n: -1 }, { id: 'last' })).id, 'sent');
    await outbox.stop();
    await consumer({ attempts: 1, onFailure: 'delete' })
      .job('job', () => fail())
      .drain();
    await outbox.start();
    await expect.poll(() => count("outcome = 'failed'")).toBe(601);
  });

  it('takes up a table that was emptied under it', async () => {
    const { outbox, work, reaches, query, table } = await setUp(engine);
    await Promise.all([outbox.start(), work()]);
    await query(`DELETE FROM ${table}`);
    await reaches((await outbox.enqueue('job', {})).id, 'completed');
  });
});

describe('reports to an outbox', () => {
  const setUpPlain = async (options?: { maxJobSize: number }) =>
    outboxOn(connectSqlite(), await embeddedServer(options));

  it("keep a stream's last value, and allow a retry after values", async () => {
    const { outbox, work, reaches } = await setUpPlain();
    await outbox.start();
    await work(async function* (_, attempt) {
      yield await Promise.resolve('first');
      yield attempt === 1 ? fail() : 'last';
    }, 2);
    await reaches((await outbox.enqueue('job', {}, { id: 'a' })).id, 'completed');
    expect((await outbox.get('a'))?.result).toBe('last');
  });

  it.each([
    ['not JSON', new Map(), 'value is an instance of Map'],
    ['too big', 'x'.repeat(70_000), 'takes at most 65535'],
  ])('leave out a result that is %s, and still complete the job', async (_, result, reason) => {
    const { outbox, work, reaches, logged, ran } = await setUpPlain();
    await Promise.all([outbox.start(), work(() => result, 2)]);
    await reaches((await outbox.enqueue('job', { n: 1 }, { id: 'a' })).id, 'completed');
    expect(await outbox.get('a')).not.toHaveProperty('result');
    expect([ran, logged]).toEqual([[1], [expect.stringContaining(reason)]]);
  });

  it('come from a job that a stream deletes itself', async () => {
    const { outbox, options, reaches, wire, query, table } = await setUpPlain();
    await outbox.start();
    const subscription = reserves({ ...options, tubes: ['job'] }).subscribe((job) => void job.delete());
    onTestFinished(() => subscription.unsubscribe());
    await reaches((await outbox.enqueue('job', {})).id, 'completed');
    const [control] = await query(`SELECT instance FROM ${table} WHERE seq = -1`);
    const tube = `signalstalk.outbox.${String(control?.instance)}`;
    expect(await (await wire()).stats(`stats-tube ${tube}`)).toMatchObject({ 'total-jobs': '1' });
  });

  it('stay apart for two outboxes on one server, and out of the counts', async () => {
    const server = await embeddedServer();
    const [one, two] = [await outboxOn(connectSqlite(), server), await outboxOn(connectSqlite(), server)];
    await Promise.all([one.outbox.start(), two.outbox.start(), one.work((n) => n)]);
    await Promise.all([
      one.outbox.enqueue('job', { n: 1 }, { id: 'a' }),
      two.outbox.enqueue('job', { n: 2 }, { id: 'a' }),
    ]);
    await Promise.all([one.reaches('a', 'completed'), two.reaches('a', 'completed')]);
    expect([(await one.outbox.get('a'))?.result, (await two.outbox.get('a'))?.result]).toEqual([1, 2]);
    expect((await one.admin().stats()).tubes.map(({ name }) => name)).toEqual(['job']);
  });

  it.each(['Admin', 'another tool'])('leave a failed job failed when %s removes it', async (who) => {
    const { outbox, work, reaches, admin, wire, count, statusOf } = await setUpPlain();
    await Promise.all([outbox.start(), work(() => fail('no mailbox'))]);
    await outbox.enqueue('job', {}, { id: 'a' });
    await outbox.enqueue('job', {}, { id: 'child', after: ['a'] });
    await reaches('a', 'failed');
    const [job] = (await admin().failed()).jobs;
    await (who === 'Admin' ? admin().remove({ all: true }) : (await wire()).send(`delete ${job!.id}`));
    await expect.poll(() => count("id = 'a' AND state = 'ended'")).toBe(1);
    expect(await outbox.get('a')).toMatchObject({ status: 'failed', error: { message: 'no mailbox' } });
    expect(await statusOf('child')).toBe('blocked');
  });

  it.each(['remove', 'cancel'])('come from %s, so that the job does not pass for completed', async (how) => {
    const { outbox, reaches, admin, producer, wire, servers } = await setUpPlain();
    await outbox.start();
    await outbox.enqueue('job', {}, { id: 'a' });
    const client = await wire();
    await client.send('watch job');
    const id = Number((await client.send('reserve')).line.split(' ')[1]);
    await client.send(how === 'remove' ? `bury ${id} 0` : `release ${id} 0 100`);
    if (how === 'remove') await reaches('a', 'failed');
    await (how === 'remove' ? admin().remove({ all: true }) : producer().cancel({ id, server: servers[0]! }));
    await outbox.enqueue('other', {}, { id: 'later' });
    await reaches('later', 'sent');
    await client.send('use other');
    await client.send(`delete ${(await client.send('peek-ready')).line.split(' ')[1]!}`);
    // An audit has passed.
    await reaches('later', 'completed');
    await reaches('a', how === 'remove' ? 'failed' : 'cancelled');
  });

  const bytes: Codec = {
    encode: (name, args) => Buffer.from([0xff, ...Buffer.from(JSON.stringify({ name, args }))]),
    decode: (body) => JSON.parse(Buffer.from(body.subarray(1)).toString()) as { name: string; args: unknown },
  };
  it.each([
    ['a codec without headers', fivebeansCodec, { n: 1 }],
    ['a codec of bytes', bytes, { n: 1 }],
    ['an empty array', undefined, []],
    ['a body with no room left', undefined, { n: 'x'.repeat(65_510) }],
  ])('are done without for %s, and keys still work', async (_, codec, args) => {
    const { another, consumer } = await setUpPlain();
    const outbox = another({ codec });
    const got: unknown[] = [];
    await consumer({ codec })
      .job('job', (args) => got.push(args))
      .start();
    await outbox.start();
    for (const id of ['a', 'b']) await outbox.enqueue('job', args, { id, key: 'k' });
    await expect.poll(() => outbox.get('b')).toEqual({ id: 'b', name: 'job', args, status: 'completed' });
    expect(got).toEqual([args, args]);
  });

  it('are not needed for a job that cannot be sent, which fails and holds up no other', async () => {
    const { outbox, work, reaches, query, table, logged } = await setUpPlain({ maxJobSize: 1000 });
    await outbox.enqueue('job', { n: 'x'.repeat(1000) }, { id: 'big', key: 'k' });
    await outbox.enqueue('job', {}, { id: 'damaged', key: 'k' });
    await outbox.enqueue('job', {}, { id: 'fine', key: 'k' });
    await query(`UPDATE ${table} SET job = '{' WHERE id = 'damaged'`);
    await Promise.all([outbox.start(), work()]);
    await reaches('fine', 'completed');
    expect(await outbox.get('big')).toMatchObject({ status: 'failed', error: { code: 'JOB_TOO_BIG' } });
    expect(logged).toEqual([expect.stringContaining('at most 1000'), expect.stringContaining('The job column')]);
  });
});
