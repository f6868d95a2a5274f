import { PermanentError } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { embeddedServer, gate } from '../support/queues.js';
import { serverProcess } from '../support/servers.js';
import { connectSqlite, describeEachEngine } from './support/engines.js';
import { fail, outboxOn, range, setUp } from './support/setup.js';

type Context = Awaited<ReturnType<typeof outboxOn>>;

/** The job `a` has failed, and `child` waits for it. From then on the handler is `mended`. */
async function withFailure(context: Context, mended: (n: unknown) => unknown = () => undefined, key?: string) {
  const { outbox, work, reaches, ran } = context;
  await Promise.all([outbox.start(), work((n) => (ran.length === 1 ? fail('no mailbox') : mended(n)))]);
  await outbox.enqueue('job', { n: 'a' }, { id: 'a', key, keep: 0 });
  await outbox.enqueue('job', { n: 'child' }, { id: 'child', after: ['a'] });
  await reaches('a', 'failed');
  return context;
}

describeEachEngine('a failed job', (engine) => {
  it('is retried once by many at once, with no relay, and leaves the list of Admin', async () => {
    const { outbox, another, admin, reaches, ran } = await withFailure(await setUp(engine));
    await outbox.stop();
    await expect.poll(() => admin().failed()).toMatchObject({ total: 1 });
    const answers = await Promise.all(range(4).map(() => another().retry('a')));
    expect([answers.filter(Boolean), await admin().failed()]).toMatchObject([[true], { total: 0 }]);
    await outbox.start();
    await reaches('child', 'completed');
    expect([ran, await outbox.retry('child'), await outbox.retry('unknown')]).toEqual([
      ['a', 'a', 'child'],
      false,
      false,
    ]);
  });

  it('is retried by its name, with fresh attempts', async () => {
    const { outbox, consumer, count } = await setUp(engine);
    const [name, attempts] = ['mäil "%_', [] as number[]];
    const worker = consumer({ attempts: 2, backoff: 0 }).job(`${name}2`, () => fail(), { tube: 'other' });
    worker.job(name, (_, { attempt }) => (attempts.push(attempt), fail()), { tube: 'job' });
    await Promise.all([outbox.start(), worker.start(), outbox.enqueue(`${name}2`, {}, { tube: 'other' })]);
    for (const key of [undefined, 'k']) await outbox.enqueue(name, {}, { tube: 'job', key });
    await expect.poll(() => count("outcome = 'failed'")).toBe(3);

    expect(await outbox.retry({ name })).toBe(2);

    await expect.poll(() => attempts.toSorted()).toEqual([1, 1, 1, 1, 2, 2, 2, 2]);
  });

  it.each(['the outbox', 'Admin'])('that %s removes is cancelled, with what waits for it', async (who) => {
    const { outbox, admin, reaches } = await withFailure(await setUp(engine));
    await expect.poll(() => admin().failed()).toMatchObject({ total: 1 });
    if (who === 'Admin') await admin().remove({ all: true });
    else expect([await outbox.remove('a'), await outbox.remove('a')]).toEqual([true, false]);
    await reaches('child', 'cancelled');
    expect(await admin().failed()).toMatchObject({ total: 0 });
  });
});

describe('a failed job', () => {
  it.each(['the server loses', 'another tool deletes'])(
    'that %s keeps its id and its error, and can be retried',
    async (how) => {
      const server = await serverProcess();
      const context = await withFailure(await outboxOn(connectSqlite(), server));
      const { outbox, wire, count, reaches, caughtUp, query, table } = context;
      const [row] = await query(`SELECT jobid FROM ${table} WHERE id = 'a'`);
      const client = await wire();
      await expect.poll(() => client.counts('job')).toMatchObject({ buried: 1 });
      await (how === 'the server loses' ? server.restart() : client.send(`delete ${String(row!.jobid)}`));
      await expect.poll(() => count("state = 'failed'")).toBe(1);
      await caughtUp();
      expect(await outbox.get('a')).toMatchObject({ status: 'failed', error: { message: 'no mailbox' } });
      expect(await outbox.enqueue('job', {}, { id: 'a' })).toMatchObject({ duplicate: true });
      expect(await outbox.retry('a')).toBe(true);
      await reaches('child', 'completed');
    },
  );

  it('is retried while its server is down', async () => {
    const server = await serverProcess();
    const { outbox, reaches } = await withFailure(await outboxOn(connectSqlite(), server));
    await server.kill();
    expect(await outbox.retry('a')).toBe(true);
    await server.restart();
    await reaches('child', 'completed');
  });

  it('that Admin has retried outlives a restart', async () => {
    const server = await serverProcess();
    const { outbox, consumer, admin, reaches, work } = await outboxOn(connectSqlite(), server);
    const broken = consumer().job('job', () => Promise.reject(new PermanentError('no')));
    await Promise.all([outbox.start(), broken.start()]);
    await reaches((await outbox.enqueue('job', {}, { id: 'a' })).id, 'failed');
    await broken.stop();
    await admin().retry({ all: true });
    await reaches('a', 'sent');
    await server.restart();
    await work();
    await reaches('a', 'completed');
  });

  it('runs once if Admin and the outbox both retry it', async () => {
    const { outbox, admin, reaches, ran, caughtUp } = await withFailure(
      await outboxOn(connectSqlite(), await embeddedServer()),
    );
    await outbox.stop();
    await expect.poll(() => admin().retry({ all: true })).toMatchObject({ count: 1 });
    await outbox.retry('a');
    await outbox.start();
    await reaches('child', 'completed');
    await caughtUp();
    expect(ran).toEqual(['a', 'a', 'child']);
  });

  it.each(['the outbox', 'Admin'])(
    'that %s retries waits for the job of its key that runs, and goes next',
    async (who) => {
      const [release, context] = [gate(), await outboxOn(connectSqlite(), await embeddedServer())];
      const { outbox, admin, reaches, ran, caughtUp } = await withFailure(context, (n) => n === 'b' && release, 'k');
      for (const n of ['b', 'c']) await outbox.enqueue('job', { n }, { id: n, key: 'k' });
      await expect.poll(() => ran).toEqual(['a', 'b']);
      await (who === 'Admin' ? admin().retry({ all: true }) : outbox.retry('a'));
      await reaches('a', 'waiting');
      await caughtUp();
      expect(ran).toEqual(['a', 'b']);
      release.open();
      await reaches('c', 'completed');
      expect(ran.filter((n) => n !== 'child')).toEqual(['a', 'b', 'a', 'c']);
    },
  );

  it.each([[7], [{}], [{ name: '' }], [{ name: 'a', tube: 'b' }]])('is not named by %j', async (which) => {
    const { outbox } = await outboxOn(connectSqlite(), await embeddedServer());
    await expect(outbox.retry(which as never)).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  });
});
