import type { Admin, FailedQuery } from 'signalstalk/jobs';
import { expect, it, vi } from 'vitest';
import { clientsOf, embeddedServer, onBothServers } from '../../support/queues.js';
import { full } from '../../support/tiers.js';
import { failJobs } from './fail-jobs.js';
import { commandCount, idsOf } from './pages.js';

async function argsOf(admin: Admin, query: FailedQuery, between?: () => unknown) {
  const args: unknown[] = [];
  for (let { after } = query; ; await between?.()) {
    const page = await admin.failed({ ...query, after });
    args.push(...page.jobs.map((job) => job.args));
    if (!(after = page.next)) return args;
  }
}

const countDown = (count: number) => Array.from({ length: count }, (_, index) => count - 1 - index);

onBothServers('Paging through failed jobs', (start) => {
  it.each([0, 100])('reads each record only a few times, with %i ms between failures', full, async (everyMs) => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 3000, { everyMs });
    const wire = await clients.wire();
    const before = await commandCount(wire, 'reserve-with-timeout');

    expect(await argsOf(clients.admin(), { limit: 20 })).toEqual(countDown(3000));

    expect((await commandCount(wire, 'reserve-with-timeout')) - before).toBeLessThan(4 * 3000);
  });

  it('leaves out the jobs that are retried after it has read ahead', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 6);
    const [admin, wire] = [clients.admin(), await clients.wire()];

    const args = await argsOf(admin, { limit: 2 }, () => Promise.all([admin.retry(3), wire.send('kick-job 2')]));

    expect(args).toEqual([5, 4, 3, 0]);
  });

  it('keeps listings apart that share an admin', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 9);
    await failJobs(clients, 'b', 4);
    const admin = clients.admin();
    const { next } = await admin.failed({ limit: 10 });

    expect(await argsOf(admin, { limit: 2 }, () => admin.failed({ tube: 'b' }))).toHaveLength(13);
    const elsewhere = () => admin.failed({ tube: 'b' }).then(() => admin.failed({ after: next }));
    expect(await argsOf(admin, { limit: 2 }, elsewhere)).toEqual([...countDown(4), ...countDown(9)]);
  });

  it('misses nothing when admins take turns at one listing, after one of them has read ahead for another', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 3);
    const [first, second] = [clients.admin(), clients.admin()];
    await second.failed({ limit: 1 });
    await failJobs(clients, 'b', 5);

    const { next } = await first.failed({ limit: 2 });

    expect(await argsOf(second, { limit: 2, after: next })).toEqual([2, 1, 0, 2, 1, 0]);
  });

  it('keeps what it has read ahead while the same admin polls the first page', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 2000, { everyMs: 100 });
    const [admin, wire] = [clients.admin(), await clients.wire()];
    const before = await commandCount(wire, 'reserve-with-timeout');

    expect(await argsOf(admin, { limit: 50 }, () => admin.failed({ limit: 5 }))).toHaveLength(2000);

    expect((await commandCount(wire, 'reserve-with-timeout')) - before).toBeLessThan(6 * 2000);
  });

  it('keeps what it has read ahead while new failures come and another admin removes them', async () => {
    const clients = clientsOf(await start());
    vi.setSystemTime(Date.now() - 3_600_000);
    await failJobs(clients, 'a', 2000, { everyMs: 100 });
    const [admin, other, wire] = [clients.admin(), clients.admin(), await clients.wire()];
    let reserves = -(await commandCount(wire, 'reserve-with-timeout'));
    const comeAndGo = async () => {
      reserves += await commandCount(wire, 'reserve-with-timeout');
      await failJobs(clients, 'b', 1);
      await other.remove((await other.failed({ limit: 1 })).jobs);
      reserves -= await commandCount(wire, 'reserve-with-timeout');
    };

    expect(await argsOf(admin, { limit: 100 }, comeAndGo)).toHaveLength(2000);

    expect(reserves + (await commandCount(wire, 'reserve-with-timeout'))).toBeLessThan(4 * 2000);
  });

  it('finds the reason of a new failure that a slow clock has dated before many others', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 200, { everyMs: 100 });
    const admin = clients.admin();
    await admin.job(1);

    vi.setSystemTime(Date.now() - 60_000);
    await failJobs(clients, 'b', 1);

    expect((await admin.jobs({ tube: 'b' })).jobs).toMatchObject([{ error: { message: 'failure 0' } }]);
  });

  it('has, in a second listing, a failure that a slow clock has dated before the others', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 3);
    const admin = clients.admin();
    await argsOf(admin, { limit: 1 });

    vi.setSystemTime(Date.now() - 60_000);
    await failJobs(clients, 'a', 1);

    expect(await argsOf(admin, { limit: 1 })).toEqual([2, 1, 0, 0]);
  });
});

it(
  'reads each of very many records only a few times, for failed() and for jobs()',
  { ...full, timeout: 180_000 },
  async () => {
    const count = 20_000;
    const clients = clientsOf(await embeddedServer());
    await failJobs(clients, 'a', count, { everyMs: 10 });
    const wire = await clients.wire();
    const reserves = () => commandCount(wire, 'reserve-with-timeout');
    const atFirst = await reserves();

    expect(await argsOf(clients.admin(), { limit: 200 })).toHaveLength(count);
    const afterFailed = await reserves();
    expect(await idsOf(clients.admin(), { state: 'failed', limit: 200 })).toHaveLength(count);

    expect(afterFailed - atFirst).toBeLessThan(3.5 * count);
    expect((await reserves()) - afterFailed).toBeLessThan(3.5 * count);
  },
);
