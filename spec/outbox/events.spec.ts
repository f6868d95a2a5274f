import fc from 'fast-check';
import { readFileSync } from 'node:fs';
import { from, lastValueFrom } from 'rxjs';
import { fivebeansCodec, PermanentError, publishTo } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { readGroups } from '../../src/outbox/table/events.js';
import { countJobs, eventClients, jobCounter } from '../jobs/events/support.js';
import { bodies } from '../support/damaged.js';
import { Proxy } from '../support/proxy.js';
import { embeddedServer, gate } from '../support/queues.js';
import { serverProcess } from '../support/servers.js';
import { speedUp } from '../support/timings.js';
import { connectSqlite, describeEachEngine } from './support/engines.js';
import { fail, MANY_JOBS, outboxOn, range, setUp, withStep } from './support/setup.js';

type Context = Awaited<ReturnType<typeof outboxOn>>;

const withEvents = (context: Context) => ({
  ...eventClients(...context.servers.map((address) => ({ address }))),
  ...context,
});
const onSqlite = async (server: { address: string }) => withEvents(await outboxOn(connectSqlite(), server));

describeEachEngine("an outbox's event", (engine) => {
  it('reaches each group and listener after its commit, once for its id, and never after a rollback', async () => {
    const { outbox, begin, serve, listener, reaches } = withEvents(await setUp(engine));
    const [mail, billing, live] = [await serve('mail'), await serve('billing'), await listener()];
    await outbox.start();
    for (const how of ['ROLLBACK', 'COMMIT'] as const) {
      const { transaction, end } = await begin();
      expect(await outbox.publish('placed', how, { transaction, id: 'é 7' })).toEqual({ id: 'é 7', duplicate: false });
      expect(live.heard).toEqual([]);
      await end(how);
    }
    await reaches('é 7', 'completed');
    expect(await outbox.publish('placed', 'again', { id: 'é 7' })).toMatchObject({ duplicate: true });
    await lastValueFrom(from([new Date(1)]).pipe(publishTo(outbox, 'placed')));

    await Promise.all([mail, billing].map((group) => group.gets('COMMIT', new Date(1))));
    await live.hears('COMMIT', new Date(1));
    expect(mail.jobs[0]).toMatchObject({ name: 'placed', group: 'mail', eventId: 'é 7' });
    const { copies } = (await outbox.get('é 7'))!.result as { copies: { group: string; id: string }[] };
    expect(copies.map(({ group }) => group)).toEqual(['billing', 'mail']);
    for (const { id } of copies) await reaches(id, 'completed');
  });

  it("keeps its key's order in each group, across names and retries, and one group holds up no other", async () => {
    const { outbox, consumer } = withEvents(await setUp(engine));
    const seen = { quick: [] as unknown[], stuck: [] as unknown[] };
    const open = gate();
    const worker = consumer({ concurrency: 8, backoff: 0 }).job('placed', () => open);
    for (const event of ['placed', 'shipped']) {
      worker.on(event, (n, job) => (n === 3 && job.attempt === 1 ? fail() : seen.quick.push(n)), { group: 'quick' });
      worker.on(event, (n) => (seen.stuck.push(n), open), { group: 'stuck' });
    }
    await worker.start();
    const key = 'é'.repeat(255);
    await outbox.enqueue('placed', {}, { key });
    for (const n of range(10)) await outbox.publish(n % 2 ? 'shipped' : 'placed', n, { key });
    await outbox.start();
    await expect.poll(() => seen, MANY_JOBS).toEqual({ quick: range(10), stuck: [0] });
    open.open();
    await expect.poll(() => seen.stuck, MANY_JOBS).toEqual(range(10));
  });

  it('leaves nothing in the table or on the server for a group that is unsubscribed', async () => {
    speedUp(10, 'eventTimings');
    const { outbox, drain, admin, count, servers } = withEvents(await setUp(engine));
    await drain('old');
    for (const n of range(6)) await outbox.publish('placed', n, { key: n < 4 ? 'k' : undefined, keep: 0 });
    await outbox.start();
    await expect.poll(() => outbox.stats()).toMatchObject({ sent: 3, blocked: 3 });
    await admin().unsubscribe('placed', 'old');
    await expect.poll(() => count()).toBe(0);
    await expect.poll(await jobCounter({ address: servers[0]! })).toBe(0);
  });
});

describe("an outbox's event", () => {
  it.each([
    ['writes the copies', /INSERT.*ORDER BY b.place/, false],
    ['has written the copies of only some groups', /INSERT.*ORDER BY b.place/, true],
    ["ends the event's row", /outcome = b.outcome, result = b.result/, false],
  ])('reaches every group once, in order, if the relay dies as it %s', async (_, statement, isPartial) => {
    const { outbox, another, query, drain, serve } = await onSqlite(await embeddedServer());
    for (const group of 'abc') await drain(group);
    for (const n of range(3)) await outbox.publish('placed', n, { key: 'k' });
    const died = gate();
    let isDead = false;
    const dying = another({
      database: {
        dialect: 'sqlite',
        async query(sql, values) {
          if (!isDead && !statement.test(sql)) return query(sql, values);
          if (!isDead && isPartial) await query(sql, [JSON.stringify((JSON.parse(values[0]!) as []).slice(0, 4))]);
          isDead = true;
          died.open();
          return fail();
        },
      },
    });
    speedUp(5, 'leaseTimings');
    await Promise.all([dying.start(), died]);
    await outbox.publish('placed', 3, { key: 'k' });
    await outbox.start();
    for (const group of 'abc') await (await serve(group)).gets(0, 1, 2, 3);
  });

  it('and its groups outlive a server that has lost everything, with no relay or worker running', async () => {
    const server = await serverProcess();
    const { outbox, another, drain, serve, producer } = await onSqlite(server);
    await Promise.all([drain('billing'), drain('mail', 'shipped')]);
    await Promise.all([outbox.publish('placed', 1), outbox.start()]);
    await expect.poll(() => outbox.stats()).toMatchObject({ sent: 1 });
    await outbox.stop();
    await server.kill();
    await Promise.all([outbox.publish('placed', 2), outbox.publish('shipped', 3)]);
    const next = another();
    await next.start();
    expect(await outbox.stats()).toMatchObject({ waiting: 2 });
    await server.restart();
    await expect.poll(() => outbox.stats()).toMatchObject({ waiting: 0, sent: 3 });
    expect(await producer().publish('shipped', 4)).toMatchObject({ groups: ['mail'] });

    const [billing, mail] = [await serve('billing'), await serve('mail', 'shipped')];
    await expect
      .poll(() => [billing.args().sort(), mail.args().sort()])
      .toEqual([
        [1, 2],
        [3, 4],
      ]);
  });

  it('that no group wants leaves nothing, and a job may come after it', async () => {
    const server = await embeddedServer();
    const { outbox, work, ran, count } = await onSqlite(server);
    await outbox.publish('placed', {}, { id: 'a', keep: 0 });
    await outbox.enqueue('job', { n: 1 }, { after: ['a'], keep: 0 });
    speedUp(5, 'outboxTimings');
    await Promise.all([outbox.start(), work()]);
    await expect.poll(() => count()).toBe(0);
    expect([ran, await countJobs(server)]).toEqual([[1], 0]);
  });

  it('can be cancelled until the relay has it, and not while its copies are written', async () => {
    const { outbox, another, query, serve } = await onSqlite(await embeddedServer());
    const billing = await serve('billing');
    for (const id of 'abc') await outbox.publish('placed', id, { id });
    const answers = [await outbox.cancel('a')];
    const step = async (sql: string) => {
      if (sql.includes("SET outcome = 'completed'")) answers.push(await outbox.cancel('b'));
      if (sql.includes('ORDER BY b.place')) answers.push(await outbox.cancel('c'));
    };
    await another({ database: withStep(query, step) }).start();
    await billing.gets('c');
    expect(answers).toEqual([true, true, false]);
  });

  it('gives its options to each copy, which fails and is retried by itself', async () => {
    const { outbox, consumer, serve, listener, count } = await onSqlite(await embeddedServer());
    const [mail, live, runs] = [await serve('mail'), await listener(), [] as number[]];
    const once = (_: unknown, { pri }: { pri: number }) =>
      runs.push(pri) > 1 || Promise.reject(new PermanentError('no'));
    await Promise.all([consumer({ group: 'billing' }).on('placed', once).start(), outbox.start()]);
    await outbox.publish('placed', 'later', { delay: 600 });
    await outbox.publish('placed', 'now', { pri: 3 });
    await expect.poll(() => count("outcome = 'failed'")).toBe(1);
    expect(await outbox.retry({ name: 'placed' })).toBe(1);
    await expect.poll(() => runs).toEqual([3, 3]);
    await Promise.all([mail.gets('now'), live.hears('later', 'now')]);
    expect(await outbox.stats()).toMatchObject({ delayed: 2 });
  });

  it('whose row cannot be read fails, and holds up no other', async () => {
    const { outbox, serve, query, table, count, logged } = await onSqlite(await embeddedServer());
    const billing = await serve('billing');
    for (const id of 'ab') await outbox.publish('placed', id, { id });
    await query(`UPDATE ${table} SET job = 'junk' WHERE id = 'a'`);
    await outbox.start();
    await billing.gets('b');
    await expect.poll(() => count("state = 'failed'")).toBe(1);
    expect(logged).toEqual([expect.stringContaining('cannot pass on the event in row')]);
  });

  it('with bad input is refused, and nothing is written', async () => {
    const { outbox, another, count } = await onSqlite(await embeddedServer());
    await expect(outbox.publish('x'.repeat(201))).rejects.toMatchObject({ field: 'event' });
    await expect(outbox.publish('a', {}, { id: '' })).rejects.toMatchObject({ field: 'id' });
    await expect(outbox.publish('a', {}, { after: ['b'] } as never)).rejects.toMatchObject({ field: 'after' });
    await expect(outbox.publish('a', 'x'.repeat(65_500))).rejects.toMatchObject({ code: 'JOB_TOO_BIG' });
    await expect(another({ codec: fivebeansCodec }).publish('a')).rejects.toMatchObject({ field: 'codec' });
    expect(await count()).toBe(0);
  });
});

it('an outbox with no events asks no server for its groups', async () => {
  const proxy = await Proxy.before(await embeddedServer());
  const { outbox, caughtUp } = await onSqlite(proxy);
  await Promise.all([outbox.start(), caughtUp()]);
  expect(proxy.passages.map(({ sent }) => sent).join()).not.toContain('list-tubes');
});

describe('the stored form', () => {
  // These files are what a release wrote. Never change or delete one: a new format gets a new file beside it.
  const stored = (name: string) => readFileSync(new URL(`fixtures/stored/${name}`, import.meta.url), 'utf8');
  const GROUPS = stored('groups-v1.json');

  it('of an event and of the groups is read', async () => {
    const { outbox, query, table, serve, reaches } = await onSqlite(await embeddedServer());
    const row = JSON.parse(stored('event-row-v1.json')) as Record<string, unknown>;
    const values = Object.values(row).map(String);
    await query(`INSERT INTO ${table} (${Object.keys(row).join()}) VALUES (${values.map(() => '?').join()})`, values);
    await query(`UPDATE ${table} SET job = ? WHERE seq = -1`, [GROUPS]);
    await outbox.start();
    await reaches('placed:7', 'completed');
    await (await serve('billing', 'order.placed')).gets({ id: 7 });
  });

  it('is still written so', async () => {
    const { outbox, query, table, drain, reaches } = await onSqlite(await embeddedServer());
    await drain('billing', 'order.placed');
    await outbox.publish('order.placed', { id: 7 }, { id: 'placed:7', key: 'order:7' });
    const row = JSON.parse(stored('event-row-v1.json')) as Record<string, unknown>;
    expect(await query(`SELECT * FROM ${table} WHERE seq > 0`)).toMatchObject([
      { ...row, earliest: expect.any(Number) as number, holder: expect.any(String) as string },
    ]);
    await outbox.start();
    await reaches('placed:7', 'completed');
    const [control] = await query(`SELECT job FROM ${table} WHERE seq = -1`);
    expect(String(control!.job).replace(/\["\w+"\]/, '["a003ecaaba37968e"]')).toBe(GROUPS);
  });

  it('of the groups gives only whole ones, however it is damaged', () => {
    fc.assert(
      fc.property(bodies(GROUPS), (body) => {
        for (const { group, instances } of readGroups(body.toString())) {
          expect([group.event, group.name, ...instances].every((text) => typeof text === 'string')).toBe(true);
        }
      }),
      { seed: 30 },
    );
  });
});
