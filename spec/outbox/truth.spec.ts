import { hostname } from 'node:os';
import { laravelCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { Proxy } from '../support/proxy.js';
import { embeddedServer, gate } from '../support/queues.js';
import { noBeanstalkd, serverProcess } from '../support/servers.js';
import { speedUp } from '../support/timings.js';
import type { Wire } from '../support/wire.js';
import { connectSqlite, describeEachEngine } from './support/engines.js';
import { fail, outboxOn, range, setUp } from './support/setup.js';

const onSqlite = async () => outboxOn(connectSqlite(), await embeddedServer());

/** Another client reserves the next job. */
async function reserve(client: Wire, tube = 'job') {
  await client.send(`watch ${tube}`);
  const { line, body } = await client.send('reserve');
  return { id: line.split(' ')[1]!, request: /"request":(\d+)/.exec(body.toString())?.[1] };
}

describeEachEngine('completed needs a report', (engine) => {
  it('so a job that another client deletes has failed, holds up its child, and can be retried', async () => {
    const { outbox, wire, reaches, statusOf, work, ran, logged } = await setUp(engine);
    await outbox.enqueue('job', { n: 'charge' }, { id: 'charge' });
    await outbox.enqueue('job', { n: 'ship' }, { id: 'ship', after: ['charge'] });
    await outbox.start();
    const client = await wire();
    await client.send(`delete ${(await reserve(client)).id}`);

    await reaches('charge', 'failed');
    const error = { code: 'NO_REPORT', message: expect.stringContaining('reports: false') as unknown };
    expect([(await outbox.get('charge'))?.error, await statusOf('ship')]).toMatchObject([error, 'blocked']);
    await expect.poll(() => logged).toEqual([expect.stringContaining('"charge" has failed')]);
    await Promise.all([outbox.retry('charge'), work()]);
    await reaches('ship', 'completed');
    expect(ran).toEqual(['charge', 'ship']);
  });

  it('of this very sending, so a restore gives no job the result of another', async () => {
    const { outbox, query, table, reaches, work, ran } = await setUp(engine);
    await outbox.start();
    await reaches((await outbox.enqueue('job', { n: 'old' })).id, 'sent');
    await outbox.stop();
    await work((n) => n);
    await expect.poll(() => ran).toEqual(['old']);
    await query(`DELETE FROM ${table} WHERE seq > 0`);
    await outbox.enqueue('job', { n: 'new' }, { id: 'new', delay: 1 });
    await query(`UPDATE ${table} SET seq = 1 WHERE id = 'new'`);

    await outbox.start();

    await reaches('new', 'completed');
    expect((await outbox.get('new'))?.result).toBe('new');
  });
});

describe('a job', () => {
  it.each(['just after its delete', 'after it has failed'])('is completed by a report that comes %s', async (when) => {
    const { outbox, wire, reaches, reportTube, logged } = await onSqlite();
    await Promise.all([outbox.start(), outbox.enqueue('job', {}, { id: 'a' })]);
    const client = await wire();
    const { id, request } = await reserve(client);
    await client.send(`delete ${id}`);
    if (when === 'after it has failed') await expect.poll(() => logged).toHaveLength(1);
    await client.put(await reportTube(), `{"version":1,"request":${request},"run":"a.1","index":0,"kind":"end"}`);
    await reaches('a', 'completed');
    expect(logged).toHaveLength(when === 'after it has failed' ? 1 : 0);
  });

  it('that its handler deletes is completed, while the handler goes on', async () => {
    const { outbox, consumer, reaches, logged } = await onSqlite();
    await Promise.all([
      outbox.start(),
      consumer()
        .job('job', (_, job) => job.delete().then(() => gate()))
        .start(),
    ]);
    await reaches((await outbox.enqueue('job', {})).id, 'completed');
    expect(logged).toEqual([]);
  });

  it("that onFailure: 'delete' drops has failed, and is kept", async () => {
    const { outbox, consumer, count } = await onSqlite();
    await Promise.all([
      outbox.start(),
      consumer({ attempts: 1, onFailure: 'delete' })
        .job('job', () => fail())
        .start(),
    ]);
    await outbox.enqueue('job', {}, { id: 'a', keep: 0 });
    await expect.poll(() => count("state = 'failed'")).toBe(1);
    expect((await outbox.get('a'))?.error?.message).toBe('on purpose');
  });

  it.each([
    [undefined, 'completed'],
    [true, 'failed'],
  ] as const)("of a framework's codec that is gone, with reports %s, has %s", async (reports, status) => {
    const { another, wire } = await onSqlite();
    const outbox = another({ codec: laravelCodec });
    await Promise.all([outbox.start(), outbox.enqueue('A', {}, { id: 'a', reports })]);
    const client = await wire();
    await client.send(`delete ${(await reserve(client, 'default')).id}`);
    await expect.poll(() => outbox.get('a')).toMatchObject({ status });
  });

  it.skipIf(noBeanstalkd)('that is cancelled on a draining server is not completed', async () => {
    const server = await serverProcess();
    const { outbox, admin, reaches, wire } = await outboxOn(connectSqlite(), server);
    await Promise.all([outbox.start(), outbox.enqueue('job', {}, { id: 'a' })]);
    const client = await wire();
    await expect.poll(() => client.counts('job')).toMatchObject({ ready: 1 });
    server.signal('SIGUSR1');
    await expect.poll(() => client.stats()).toMatchObject({ draining: 'true' });
    await admin().cancel({ tube: 'job' });
    await reaches('a', 'failed');
  });

  it('whose body the server has torn is sent again', async () => {
    const server = await embeddedServer();
    const proxy = await Proxy.before(server);
    const { outbox, work, reaches, ran, wire } = await outboxOn(connectSqlite(), proxy);
    // The first copy reads as zeros, to its end.
    proxy.onReply = (bytes, passage) =>
      passage.toClient(bytes.replace(/(?<=(?:RESERVED|FOUND) 2 \d+\r\n).*\r\n/, (body) => '\0'.repeat(body.length)));
    await Promise.all([outbox.start(), work(), outbox.enqueue('job', { n: 1 }, { id: 'a' })]);
    await reaches('a', 'completed');
    expect([ran, await (await wire()).counts('job')]).toMatchObject([[1], { buried: 0 }]);
  });

  it('that another client releases with the delay that it had does not wait a century', async () => {
    const { outbox, wire } = await onSqlite();
    await Promise.all([outbox.start(), outbox.enqueue('job', {})]);
    const client = await wire();
    const { id } = await reserve(client);
    await client.send(`release ${id} 0 ${(await client.stats(`stats-job ${id}`))!.delay!}`);
    await expect.poll(() => client.counts('job')).toMatchObject({ ready: 1 });
  });

  it("that went to another machine's own server is not sent again", async () => {
    speedUp(5, 'outboxTimings');
    const [theirs, ours] = [await embeddedServer(), await embeddedServer()];
    ours.advance(60_000);
    const { outbox, another, query, table, reaches, logged, count } = await outboxOn(connectSqlite(), theirs);
    await outbox.start();
    for (const id of ['same address', 'dead address'])
      await reaches((await outbox.enqueue('job', {}, { id })).id, 'sent');
    await outbox.stop();
    await query(`UPDATE ${table} SET host = 'not-${hostname()}', server = '${ours.address}' WHERE host IS NOT NULL`);
    await query(`UPDATE ${table} SET server = 'unix:/no/such.sock' WHERE seq = 2`);
    const before = await query(`SELECT token FROM ${table}`);

    await another({ servers: ours.address }).start();

    await expect
      .poll(() => logged)
      .toEqual(range(2).map(() => expect.stringContaining('of the machine not-') as unknown));
    expect([await count("state = 'sent'"), await query(`SELECT token FROM ${table}`)]).toEqual([2, before]);
  });
});

it("a copy of the table takes none of the original's reports, and leaves its jobs alone", async () => {
  speedUp(4, 'leaseTimings');
  const { outbox, another, query, table, reaches, work, ran, logged } = await onSqlite();
  await outbox.start();
  await reaches((await outbox.enqueue('job', { n: 'shared' }, { id: 'shared' })).id, 'sent');
  const copy = another({ table: 'copy' });
  await copy.migrate();
  for (const sql of ['DELETE FROM copy', `INSERT INTO copy SELECT * FROM ${table}`]) await query(sql);

  await copy.start();
  await expect.poll(() => logged).toEqual([expect.stringContaining('a copy')]);
  await work((n) => n);

  await reaches('shared', 'completed');
  await copy.enqueue('job', { n: 'own' }, { id: 'own' });
  await expect.poll(() => copy.get('own')).toMatchObject({ result: 'own' });
  expect([ran, await copy.get('shared')]).toMatchObject([['shared', 'own'], { error: { code: 'NO_REPORT' } }]);
});

it('a copy is found out although no server was up when its relay started', async () => {
  speedUp(4, 'leaseTimings');
  const server = await serverProcess();
  const { outbox, another, query, table, logged } = await outboxOn(connectSqlite(), server);
  const copy = another({ table: 'copy' });
  await copy.migrate();
  for (const sql of ['DELETE FROM copy', `INSERT INTO copy SELECT * FROM ${table}`]) await query(sql);
  await server.kill();
  await Promise.all([outbox.start(), copy.start()]);
  await server.restart();
  await expect.poll(() => logged.filter((line) => line.includes('a copy'))).toHaveLength(1);
});

describeEachEngine(
  'a copy under another name',
  (engine) => {
    it('leaves the jobs alone even while the original has no relay', async () => {
      const { outbox, query, table, reaches, reportTube, wire } = await setUp(engine);
      await outbox.start();
      await reaches((await outbox.enqueue('job', {}, { id: 'a' })).id, 'sent');
      await outbox.stop();
      const original = await reportTube();
      await query(`UPDATE ${table} SET server = CONCAT(server, '_of_old') WHERE seq = -1`);

      await outbox.start();

      await expect.poll(reportTube).not.toBe(original);
      await reaches('a', 'failed');
      await reaches((await outbox.enqueue('job', {})).id, 'sent');
      await expect.poll(async () => (await wire()).counts('job')).toMatchObject({ ready: 2 });
    });
  },
  ['PostgreSQL', 'MariaDB'],
);
