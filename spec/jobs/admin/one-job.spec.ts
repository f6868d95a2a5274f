import { AmbiguousJobError, UnreachableError } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { freePort } from '../../support/ports.js';
import { clientsOf, nextOutcomes, onBothServers } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { failJobs } from './fail-jobs.js';
import { commandCount, idsOf, putMany } from './pages.js';

onBothServers('admin.job', (start) => {
  it('follows a job through its attempts, by receipt or id, until it is gone', async () => {
    const clients = clientsOf(await start());
    const admin = clients.admin();
    const receipt = await clients.producer().enqueue('a', { n: 1 });
    const seen: unknown[] = [];
    const consumer = clients.consumer({ backoff: 900 }).job('a', async (_args, job) => {
      seen.push(await admin.job(job));
      if (job.attempt === 1) throw new Error('once');
    });

    seen.push(await admin.job(receipt));
    await consumer.drain();
    seen.push(await admin.job(receipt.id));
    await admin.promote(receipt);
    await consumer.drain();
    seen.push(await admin.job(`${receipt.id}@${receipt.server}`));

    expect(seen).toMatchObject([
      { state: 'ready', attempt: 1, args: { n: 1 } },
      { state: 'running', attempt: 1 },
      { state: 'delayed', attempt: 2 },
      { state: 'running', attempt: 2 },
      undefined,
    ]);
  });

  it("has a failed job's reason, and does not show the record as a job", async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 1);

    expect(await clients.admin().job(1)).toMatchObject({ state: 'failed', error: { message: 'failure 0' } });
    expect(await (await clients.wire()).stats('stats-job 2')).toMatchObject({ tube: 'signalstalk.failed' });
    expect(await clients.admin().job(2)).toBeUndefined();
  });

  it("has the tick of a schedule's job", async () => {
    const clients = clientsOf(await start());
    const admin = clients.admin();
    const consumer = clients.consumer().job('a', (_args, job) => admin.job(job));
    const outcomes = nextOutcomes(consumer, 1);
    await consumer.schedule('a', '* * * * * *').start();

    const [outcome] = await outcomes;

    expect(outcome).toMatchObject({ result: { scheduledAt: outcome!.job.scheduledAt! } });
  });

  it('refuses an id that two servers have, and does not say "gone" while one is down', async () => {
    const [first, second] = [await start(), await start()];
    const clients = clientsOf(first, second);
    await putMany(await clients.wire(0), 'a', 1);
    await putMany(await clients.wire(1), 'b', 2);
    const down = { address: `127.0.0.1:${await freePort()}` };

    await expect(clients.admin().job(1)).rejects.toThrow(AmbiguousJobError);
    expect(await clients.admin().job(2)).toMatchObject({ server: second.address, tube: 'b' });
    expect(await clients.admin().job(`1@${first.address}`)).toMatchObject({ tube: 'a' });
    const partly = clientsOf(first, down).admin();
    expect(await partly.job(1)).toMatchObject({ tube: 'a' });
    expect(await partly.job(`2@${first.address}`)).toBeUndefined();
    await expect(partly.job(2)).rejects.toThrow(UnreachableError);
    await expect(partly.job(`1@${down.address}`)).rejects.toThrow(UnreachableError);
    await expect(partly.job('1; kick 5')).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  });
});

describe('browsing a server that restarts or drains', () => {
  it("never takes a stranger's job for a listed one whose id it has got", async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    await clients.producer().enqueue('a', {}, { delay: 900 });
    await failJobs(clients, 'b', 1);
    const [failed, delayed] = JSON.parse(JSON.stringify((await clients.admin().jobs()).jobs)) as [never, never];
    const [listedAsFailed] = (await clients.admin().failed()).jobs;
    await server.restart();
    await clients.producer().enqueue('a', {}, { delay: 900 });
    await failJobs(clients, 'b', 1);
    const admin = clients.admin();

    expect(await admin.job(delayed)).toBeUndefined();
    expect(await admin.remove(listedAsFailed!)).toMatchObject({ count: 0 });
    const results = [admin.cancel(delayed), admin.promote(delayed), admin.retry(failed), admin.remove(failed)];

    expect((await Promise.all(results)).map(({ count, missing }) => [count, ...missing])).toEqual(
      [1, 1, 2, 2].map((id) => [0, `${id}@${server.address}`]),
    );
    expect((await admin.jobs()).jobs.map(({ state }) => state)).toEqual(['failed', 'delayed']);
  });

  it.skipIf(noBeanstalkd)(
    'goes on after a restart with a binlog, though new jobs get ids that were yet to come',
    async () => {
      const server = await serverProcess({ binlog: true });
      const clients = clientsOf(server);
      const old = await putMany(await clients.wire(), 'a', 5);
      const admin = clients.admin();
      const first = await admin.jobs({ limit: 2 });
      await server.restart();

      expect(await idsOf(clients.admin(), { after: first.next })).toEqual(old.slice(0, 3).reverse());
      expect(await clients.admin().job(first.jobs[0]!)).toMatchObject({ id: 5 });
      expect(await idsOf(clients.admin())).toEqual(old.toReversed());
    },
  );

  it.skipIf(noBeanstalkd)(
    'clears up the empty job by which it finds the highest id, and one that a killed admin has left',
    async () => {
      const clients = clientsOf(await serverProcess({ binlog: true }));
      const wire = await clients.wire();
      await wire.put('signalstalk.flag.probe', '');
      await wire.put('a', '');

      expect(await idsOf(clients.admin())).toEqual([2]);

      expect(await commandCount(wire, 'put')).toBe(3);
      expect(await wire.stats()).toMatchObject({ 'current-jobs-ready': '1' });
    },
  );

  it.skipIf(noBeanstalkd).each([false, true])(
    'lists the jobs of a draining server, whose binlog is %s',
    async (binlog) => {
      const server = await serverProcess({ binlog });
      const clients = clientsOf(server);
      const old = binlog ? await putMany(await clients.wire(), 'a', 10_500) : [];
      if (binlog) await server.restart();
      const wire = await clients.wire();
      const ids = [...old, ...(await putMany(wire, 'a', 3))];
      process.kill(Number((await wire.stats())!.pid), 'SIGUSR1');
      await expect.poll(() => wire.stats()).toMatchObject({ draining: 'true' });
      await expect(wire.put('a', '')).rejects.toThrow('DRAINING');

      expect(await idsOf(clients.admin(), { limit: 1000 })).toEqual(ids.reverse());
    },
  );
});
