import { type Codec, fivebeansCodec, reserves } from 'signalstalk/jobs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Proxy } from '../support/proxy.js';
import { embeddedServer, gate } from '../support/queues.js';
import { connectSqlite } from './support/engines.js';
import { anyDate, fail, outboxOn, range } from './support/setup.js';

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
    ['no data', /x/, 'value is an instance of RegExp'],
    ['too big', 'x'.repeat(70_000), 'takes at most 65535'],
  ])('say why a result that is %s is left out, and still complete the job', async (_, result, reason) => {
    const { outbox, work, reaches, logged, ran } = await setUpPlain();
    await Promise.all([outbox.start(), work(() => result, 2)]);
    await reaches((await outbox.enqueue('job', { n: 1 }, { id: 'a' })).id, 'completed');
    expect(await outbox.get('a')).not.toHaveProperty('result');
    expect((await outbox.get('a'))?.resultDropped).toContain(reason);
    expect([ran, logged]).toEqual([[1], [expect.stringContaining(reason)]]);
  });

  it('come from a job that a stream deletes itself', async () => {
    const { outbox, muteWriter, options, reaches, wire, reportTube } = await setUpPlain();
    await outbox.start();
    const subscription = reserves({ ...options, tubes: ['job'] }).subscribe((job) => void job.delete());
    onTestFinished(() => subscription.unsubscribe());
    await reaches((await (await muteWriter()).enqueue('job', {})).id, 'completed');
    const tube = await reportTube();
    expect(await (await wire()).stats(`stats-tube ${tube}`)).toMatchObject({ 'total-jobs': '1' });
  });

  it('are shared by jobs that complete together with no result, and are all out when a drain ends', async () => {
    const { outbox, muteWriter, consumer, count, wire, reportTube, query, table } = await setUpPlain();
    const writer = await muteWriter();
    for (const n of range(150)) await writer.enqueue('job', { n });
    await outbox.start();
    await expect.poll(() => count("state = 'sent'")).toBe(150);
    await outbox.stop();
    await consumer({ concurrency: 100 })
      .job('job', () => undefined)
      .drain();

    const client = await wire();
    await client.send(`watch ${await reportTube()}`);
    const reports: { request: number; also?: number[] }[] = [];
    for (let reply; (reply = await client.send('reserve-with-timeout 0')).line !== 'TIMED_OUT';) {
      reports.push(JSON.parse(reply.body.toString()) as (typeof reports)[0]);
    }
    expect(reports.length).toBeLessThan(75);
    const tokens = reports.flatMap(({ request, also = [] }) => [request, ...also]).sort((a, b) => a - b);
    const rows = await query(`SELECT token FROM ${table} WHERE seq > 0 ORDER BY token`);
    expect(tokens).toEqual(rows.map(({ token }) => token));
  });

  it('are put for the last job of a worker that is stopping', async () => {
    const { outbox, muteWriter, work, ran, wire, reportTube } = await setUpPlain();
    const [release, writer] = [gate(), await muteWriter()];
    const [worker] = await Promise.all([work(() => release), outbox.start(), writer.enqueue('job', { n: 1 })]);
    await expect.poll(() => ran).toEqual([1]);
    await outbox.stop();
    const stopped = worker.stop();
    release.open();
    await stopped;
    expect(await (await wire()).counts(await reportTube())).toMatchObject({ ready: 1 });
  });

  it('go ahead of the delete, in the same write', async () => {
    const { outbox, consumer, reaches, servers } = await setUpPlain();
    const proxy = await Proxy.before({ address: servers[0]! });
    const writes: string[] = [];
    proxy.onRequest = (bytes, passage) => {
      writes.push(bytes);
      passage.toServer(bytes);
    };
    await Promise.all([
      outbox.start(),
      consumer({ servers: proxy.address })
        .job('job', () => undefined)
        .start(),
    ]);
    await reaches((await outbox.enqueue('job', {})).id, 'completed');
    expect(writes.filter((bytes) => bytes.includes('delete'))).toEqual([
      expect.stringMatching(/"kind":"end"[^]*delete/),
    ]);
  });

  it("keep the handler's result when a middleware drops it", async () => {
    const { outbox, consumer, reaches } = await setUpPlain();
    const dropping = consumer().use(async (_, next) => {
      await next();
    });
    await Promise.all([outbox.start(), dropping.job('job', () => 'kept').start()]);
    await reaches((await outbox.enqueue('job', {}, { id: 'a' })).id, 'completed');
    expect((await outbox.get('a'))?.result).toBe('kept');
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

  it.each(['remove', 'cancel'])('come from %s, so that the job does not pass for completed', async (how) => {
    const { outbox, reaches, admin, producer, wire } = await setUpPlain();
    await outbox.start();
    await outbox.enqueue('job', {}, { id: 'a' });
    const client = await wire();
    await client.send('watch job');
    const id = Number((await client.send('reserve')).line.split(' ')[1]);
    await client.send(how === 'remove' ? `bury ${id} 0` : `release ${id} 0 100`);
    if (how === 'remove') await reaches('a', 'failed');
    await (how === 'remove' ? admin().remove({ all: true }) : producer().cancel((await admin().job(id))!));
    await outbox.enqueue('other', {}, { id: 'later', reports: false });
    await reaches('later', 'sent');
    await client.send('use other');
    await client.send(`delete ${(await client.send('peek-ready')).line.split(' ')[1]!}`);
    // An audit has passed.
    await reaches('later', 'completed');
    await reaches('a', 'cancelled');
  });

  const bytes: Codec = {
    encode: (name, args) => Buffer.from([0xff, ...Buffer.from(JSON.stringify({ name, args }))]),
    decode: (body) => JSON.parse(Buffer.from(body.subarray(1)).toString()) as { name: string; args: unknown },
  };
  it.each([
    ['a codec without headers', fivebeansCodec, { n: 1 }],
    ['a codec of bytes', bytes, { n: 1 }],
  ])('are done without for %s, and keys still work', async (_, codec, args) => {
    const { another, consumer } = await setUpPlain();
    const outbox = another({ codec });
    const got: unknown[] = [];
    await consumer({ codec })
      .job('job', (args) => got.push(args))
      .start();
    await outbox.start();
    for (const id of ['a', 'b']) await outbox.enqueue('job', args, { id, key: 'k' });
    await expect
      .poll(() => outbox.get('b'))
      .toEqual({
        id: 'b',
        name: 'job',
        args,
        status: 'completed',
        ...{ tube: 'job', key: 'k', attempts: 0, createdAt: anyDate, endedAt: anyDate },
      });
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
