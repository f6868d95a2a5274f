import type { Admin, FailedJob, FailedQuery } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { clientsOf, onBothServers } from '../../support/queues.js';
import { full } from '../../support/tiers.js';
import { failJobs, RECORDS } from './fail-jobs.js';

async function allPages(admin: Admin, query: FailedQuery) {
  const jobs: FailedJob[] = [];
  let after: string | undefined;
  do {
    const page = await admin.failed({ ...query, after });
    expect(page.jobs.length).toBeGreaterThan(0);
    jobs.push(...page.jobs);
    after = page.next;
  } while (after);
  return jobs;
}

onBothServers('listing failed jobs', (start) => {
  it('shows each with its arguments, error, stack, attempts and time', async () => {
    const clients = clientsOf(await start());
    const error = Object.assign(new TypeError('no mailbox', { cause: new Error('550') }), { code: 'E_MAIL' });
    await clients.producer().enqueue('mail', { id: 1234567890123456789n });
    const from = Date.now();
    await clients
      .consumer({ attempts: 3, backoff: 0 })
      .job('mail', () => Promise.reject(error))
      .drain();

    const { jobs, ...page } = await clients.admin().failed();

    expect(page).toEqual({ total: 1, next: undefined, unreachable: [] });
    expect(jobs).toEqual([
      {
        ...{ id: 1, server: clients.servers[0], tube: 'mail', name: 'mail', attempts: 3 },
        stamp: expect.any(String) as unknown,
        args: { id: 1234567890123456789n },
        body: '["mail",{"id":1234567890123456789}]',
        error: {
          ...{ name: 'TypeError', message: 'no mailbox', code: 'E_MAIL' },
          stack: `${error.stack!}\nCaused by: ${(error.cause as Error).stack!}`,
        },
        failedAt: expect.toSatisfy((time: Date) => time.getTime() >= from && time <= new Date()) as unknown,
      },
    ]);
  });

  it('records whatever was thrown', async () => {
    const clients = clientsOf(await start());
    const hostile = new Proxy({}, { get: () => JSON.parse('{') as unknown });
    const cycle = new Error('cycle');
    cycle.cause = cycle;
    const thrown = ['text', { status: 500 }, undefined, 5n, hostile, cycle, new AggregateError([new Error('one')])];
    await clients.producer().enqueueAll(thrown.map((_, args) => ({ name: 'a', args })));
    await clients
      .consumer({ attempts: 1 })
      .job('a', (index) => {
        throw thrown[index as number];
      })
      .drain();

    const { jobs } = await clients.admin().failed();

    const messages = ['text', '{ status: 500 }', 'undefined', '5n', 'an error that cannot be shown', 'cycle', 'one'];
    expect(jobs.map(({ error }) => error.message).reverse()).toEqual(messages);
  });

  it.each([400, 65_535])('cuts a long reason to fit a server that takes %i bytes', async (maxJobSize) => {
    const clients = clientsOf(await start({ maxJobSize }));
    await clients.producer().enqueue('a');
    const consumer = clients.consumer({ attempts: 1 }).error(() => undefined);
    await consumer.job('a', () => Promise.reject(new Error('🎉'.repeat(100_000)))).drain();

    expect((await clients.admin().failed()).jobs[0]!.error.message).toMatch(/^(🎉){5,}…$/u);
    expect((await (await clients.wire()).send('peek 2')).body.length).toBeLessThanOrEqual(Math.min(8192, maxJobSize));
  });

  it('buries the job and logs the reason where no record fits', async () => {
    const clients = clientsOf(await start({ maxJobSize: 50 }));
    await failJobs(clients, 'a', 1);
    expect(await clients.admin().failed()).toMatchObject({ jobs: [], total: 1 });
    expect(clients.logged).toEqual([expect.stringMatching(/Cannot record why job 1@.*It failed with: failure 0$/)]);
  });

  it('pages through a pool, the newest first, with each job once', async () => {
    const clients = clientsOf(await start(), await start());
    await failJobs(clients, 'a', 400);
    await failJobs(clients, 'b', 30);
    const admin = clients.admin();

    const jobs = await allPages(admin, { limit: 43 });

    expect(new Set(jobs.map(({ tube, args }) => `${tube} ${String(args)}`)).size).toBe(430);
    const times = jobs.map(({ failedAt }) => failedAt.getTime());
    expect(times).toEqual(times.toSorted((a, b) => b - a));
    expect(times).toHaveLength(430);
    // A stamp's time comes from the job's age in whole seconds, so it varies from one look to the next.
    const same = jobs.map((job) => ({ ...job, stamp: expect.any(String) as unknown }));
    expect(await allPages(admin, { tube: 'a', limit: 200 })).toEqual(same.slice(30));
    expect(await admin.failed({ tube: 'b' })).toMatchObject({ total: 30, next: undefined, jobs: same.slice(0, 30) });
  });

  it(
    'ends a page early rather than hold too many large bodies, and cuts a body that is larger still',
    full,
    async () => {
      const clients = clientsOf(await start({ maxJobSize: 2 ** 26 }));
      const sizes = [25, 25, 25, 33].map((mebibytes) => mebibytes * 2 ** 20);
      for (const size of sizes) await clients.producer().enqueue('a', 'x'.repeat(size));
      await clients
        .consumer()
        .job('a', (_args, job) => job.bury('no'))
        .drain();

      const first = await clients.admin().failed();
      const second = await clients.admin().failed({ after: first.next });

      const lengths = [first, second].map(({ jobs }) => jobs.map(({ args }) => (args as string | undefined)?.length));
      expect(lengths).toEqual([[undefined, sizes[2], sizes[1]], [sizes[0]]]);
      expect(first.jobs[0]!.body).toMatch(/^\["a","x{1018}…$/);
    },
  );

  it('reads only the newest records for the first page, when the failures are spread over time', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await failJobs(clients, 'a', 500, { everyMs: 400 });
    const reserves = async () => Number((await wire.stats())!['cmd-reserve-with-timeout']);
    const before = await reserves();

    const page = await clients.admin().failed({ limit: 10 });

    expect(page.jobs.map(({ args }) => args)).toEqual([499, 498, 497, 496, 495, 494, 493, 492, 491, 490]);
    expect((await reserves()) - before).toBeLessThan(100);
    const jobs = await allPages(clients.admin(), { limit: 61 });
    expect(jobs.map(({ args }) => args)).toEqual(Array.from({ length: 500 }, (_, index) => 499 - index));
  });

  it('shows everything to each of several operators who list at once', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 300);
    const pages = await Promise.all(Array.from({ length: 6 }, () => clients.admin().failed({ limit: 1000 })));
    expect(pages.map(({ jobs }) => jobs.length)).toEqual(Array(6).fill(300));
  });

  it('is not held up by a tool that only watches the records', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 2);
    await (await clients.wire()).send(`watch ${RECORDS}`);
    expect((await clients.admin().failed()).jobs).toHaveLength(2);
  });

  it('never shows a job that was kicked or deleted elsewhere, and cleans its record up', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await failJobs(clients, 'default', 4);
    await wire.send('kick-job 1');
    await wire.send('reserve');
    await wire.send('bury 1 0');
    await wire.send('kick-job 2');
    await wire.send('delete 3');

    expect(await clients.admin().failed()).toMatchObject({ jobs: [{ id: 4 }], total: 2 });
    expect(await wire.counts(RECORDS)).toMatchObject({ ready: 1, reserved: 0 });
  });

  it('shows only the latest reason of a job that failed twice', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 1);
    await (await clients.wire()).send('kick-job 1');
    await clients
      .consumer()
      .job('a', (_args, job) => job.bury('again'))
      .drain();
    expect((await clients.admin().failed()).jobs).toMatchObject([{ id: 1, error: { message: 'again' } }]);
  });

  it('never shows a record whose id now belongs to another job', async () => {
    const [old, now] = [clientsOf(await start()), clientsOf(await start())];
    await failJobs(old, 'default', 1);
    const record = (await (await old.wire()).send('peek 2')).body;
    const wire = await now.wire();
    await wire.put('default', '["default","another"]');
    await wire.send('reserve');
    await wire.send('bury 1 0');
    await wire.put(RECORDS, record);

    expect(await now.admin().failed()).toMatchObject({ jobs: [], total: 1 });
    expect(await wire.counts(RECORDS)).toMatchObject({ ready: 0 });
  });

  it('leaves records of a later version, and anything else that it cannot read, where they are', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await failJobs(clients, 'a', 1);
    const record = JSON.parse((await wire.send('peek 2')).body.toString()) as object;
    const changes = [{ version: 2 }, { id: -1 }, { error: null }, { error: { name: 1 } }, { time: 9e15 }];
    for (const body of ['', 'null', ...changes.map((change) => JSON.stringify({ ...record, ...change }))]) {
      await wire.put(RECORDS, body);
    }
    expect((await clients.admin().failed()).jobs).toHaveLength(1);
    expect(await wire.counts(RECORDS)).toMatchObject({ ready: 8 });
  });

  it.each([{ limit: 0 }, { limit: 1001 }, { after: 'page 2' }, { tube: 'a b' }])('refuses %j', async (query) => {
    const refused = clientsOf(await start())
      .admin()
      .failed(query);
    await expect(refused).rejects.toMatchObject({ code: 'INVALID_INPUT', field: Object.keys(query)[0] });
  });
});
