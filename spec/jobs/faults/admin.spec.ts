import { AmbiguousJobError, UnreachableError } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, outcomesOf } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { countsOn, deadServer, proxiedServer, range, SILENCE_MS } from './support.js';

/** Buries one job for each reason. */
async function failOn(server: { address: string }, ...reasons: string[]) {
  const clients = clientsOf(server);
  await clients.producer().enqueueAll(reasons.map((args) => ({ name: 'mail', args })));
  const consumer = clients.consumer({ attempts: 1 });
  await consumer.job('mail', (reason) => Promise.reject(new Error(String(reason)))).drain();
}

const reasonsOf = ({ jobs }: { jobs: readonly { error: { message: string } }[] }) =>
  jobs.map(({ error }) => error.message).sort();

it.skipIf(noBeanstalkd)('a listing says so if a draining server may have newer jobs than it can find', async () => {
  const server = await serverProcess({ binlog: true });
  const clients = clientsOf(server);
  const [producer, wire] = [clients.producer(), await clients.wire()];
  await producer.enqueue('mail', 'old');
  await Promise.all(range(10_100).map(() => wire.put('other', '')));
  await producer.enqueue('mail', 'new');
  await Promise.all(range(10_100).map((n) => wire.send(`delete ${n + 2}`)));
  await server.restart();
  server.signal('SIGUSR1');
  const after = await clients.wire();
  await expect.poll(() => after.stats()).toMatchObject({ draining: 'true' });

  let page = await clients.admin().jobs();
  while (page.next) page = await clients.admin().jobs({ after: page.next });

  expect(page.unreachable).toMatchObject([{ reply: 'DRAINING' }]);
});

describe('Admin with a server that fails', () => {
  it('serves the rest of the pool, and names the dead member in each result', async () => {
    const [dead, live] = [await deadServer(), await serverProcess()];
    await failOn(live, 'a', 'b');
    const admin = clientsOf(dead, live).admin();
    const unreachable = [{ server: dead.address }];

    expect(await admin.stats()).toMatchObject({
      tubes: [{ name: 'mail', failed: 2 }],
      servers: [{ up: false, error: { code: 'CONNECTION_FAILED' } }, { up: true }],
    });
    expect(await admin.failed()).toMatchObject({ total: 2, jobs: { length: 2 }, unreachable });
    expect(await admin.pause('mail')).toMatchObject({ count: 1, unreachable });
    expect(await admin.retry([1, `2@${dead.address}`])).toMatchObject({ count: 1, missing: [], unreachable });
    await expect(admin.remove(2)).rejects.toThrow(AmbiguousJobError);
    expect(await admin.remove(`2@${live.address}`)).toMatchObject({ count: 1, unreachable });
  });

  it('rejects when no server answers, though stats still reports', async () => {
    const admin = clientsOf(await deadServer()).admin();

    expect(await admin.stats()).toMatchObject({ tubes: [], servers: [{ up: false }] });
    for (const ask of [() => admin.failed(), () => admin.retry(1), () => admin.remove({ all: true })]) {
      await expect(ask()).rejects.toThrow(UnreachableError);
    }
    await expect(admin.pause('mail')).rejects.toThrow(UnreachableError);
  });

  it('gives up on a frozen member, changes nothing there, and has it back once it thaws', async () => {
    const [frozen, live] = [await serverProcess(), await serverProcess()];
    await Promise.all([failOn(frozen, 'cold'), failOn(live, 'warm')]);
    const admin = clientsOf(frozen, live).admin({ timeoutMs: SILENCE_MS });
    await admin.stats();
    const unreachable = [{ server: frozen.address, timedOut: true }];

    frozen.signal('SIGSTOP');
    const [page, removed] = await Promise.all([admin.failed({ tube: 'other' }), admin.remove({ all: true })]);
    frozen.signal('SIGCONT');

    expect(page).toMatchObject({ unreachable });
    expect(removed).toMatchObject({ count: 1, unreachable });
    expect(reasonsOf(await admin.failed())).toEqual(['cold']);
  });

  it('loses no reason when its connection is reset while it lists them', async () => {
    const { server, proxy } = await proxiedServer();
    await failOn(server, 'a', 'b');
    const admin = clientsOf(proxy).admin();

    for (const moment of [/RESERVED/, /state: buried/, /FOUND/]) {
      proxy.onceOnReply(moment, () => proxy.reset());
      await expect(admin.failed()).rejects.toThrow(UnreachableError);
      expect(reasonsOf(await admin.failed())).toEqual(['a', 'b']);
    }
  });

  it.skipIf(noBeanstalkd)(
    'still lists the reasons after restarts with a binlog, and can retry and remove the jobs',
    async () => {
      const server = await serverProcess({ binlog: true });
      await failOn(server, 'a', 'b', 'c');
      const clients = clientsOf(server);
      const admin = clients.admin();
      const before = await admin.failed();
      // A stamp names the server's process.
      const jobs = before.jobs.map((job) => ({ ...job, stamp: expect.any(String) as unknown }));

      for (let restarts = 0; restarts < 2; restarts++) {
        await server.restart();
        expect(await admin.failed()).toEqual({ ...before, jobs });
      }
      expect(reasonsOf(before)).toEqual(['a', 'b', 'c']);
      await admin.retry(1);
      await admin.remove(2);
      await server.restart();

      expect(reasonsOf(await admin.failed())).toEqual(['c']);
      const consumer = clients.consumer().job('mail', (args) => args);
      const outcomes = outcomesOf(consumer);
      await consumer.drain();
      expect(outcomes).toMatchObject([{ status: 'completed', result: 'a' }]);
      expect(await countsOn(server, 'signalstalk.failed')).toMatchObject({ ready: 1 });
    },
  );
});
