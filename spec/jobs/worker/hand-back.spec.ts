import { describe, expect, it } from 'vitest';
import { connectSqlite } from '../../outbox/support/engines.js';
import { outboxOn } from '../../outbox/support/setup.js';
import { clientsOf, embeddedServer, gate, onBothServers } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { program, range, untilAborted } from '../faults/support.js';

type Clients = ReturnType<typeof clientsOf>;

/** Runs the one job of "job" to a failure or to a hand-back, and gives the attempt that it saw. */
async function run(clients: Clients, ending: 'fails' | 'is handed back', backoff = 0) {
  const begun = gate<number>();
  const consumer = clients.consumer({ backoff }).job('job', (_, job) => {
    begun.open(job.attempt);
    void consumer.stop({ graceMs: ending === 'fails' ? 10_000 : 0 });
    return ending === 'fails' ? Promise.reject(new Error('no')) : untilAborted(job);
  });
  await consumer.drain();
  return begun;
}

onBothServers('handing back', (start) => {
  it('buries nothing, and uses no attempt', async () => {
    const clients = clientsOf(await start());
    await clients.producer().enqueue('job');
    const attempts = [];
    for (const ending of ['is handed back', 'fails', 'is handed back', 'is handed back', 'fails'] as const) {
      attempts.push(await run(clients, ending));
    }
    expect(attempts).toEqual([1, 1, 2, 2, 2]);
    expect(await clients.admin().job(1)).toMatchObject({ state: 'ready', attempt: 3 });
    expect(await (await clients.wire()).stats()).toMatchObject({ 'cmd-bury': '0' });
  });

  it.each(['fails', 'is handed back'] as const)(
    'is not confused with a promotion, after which the job %s',
    async (first) => {
      const clients = clientsOf(await start());
      await clients.producer().enqueue('job', {}, { delay: 3600 });
      const attempts = [];
      for (const ending of [first, 'fails', 'fails'] as const) {
        await clients.admin().promote(1);
        attempts.push(await run(clients, ending, 3600));
      }
      expect(attempts).toEqual(first === 'fails' ? [1, 2, 3] : [1, 1, 2]);
      expect(await (await clients.wire()).stats()).toMatchObject({ 'cmd-bury': '0' });
    },
  );
});

it("an outbox's job gets as many attempts as any other", async () => {
  const { outbox, consumer, reaches } = await outboxOn(connectSqlite(), await embeddedServer());
  const attempts: number[] = [];
  const worker = consumer({ attempts: 3, backoff: 0 }).job('job', (_, job) => {
    attempts.push(job.attempt);
    throw new Error('no');
  });
  await Promise.all([outbox.start(), worker.start()]);
  await reaches((await outbox.enqueue('job', { n: 1 })).id, 'failed');
  expect(attempts).toEqual([1, 2, 3]);
});

describe('a job that kills its worker', () => {
  it.each([0, 16])('is the only one to be buried, with prefetch %i', async (prefetch) => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    await clients.producer().enqueueAll(range(12).map((args) => ({ name: 'job', args })));
    // The killer lets its neighbours start, and they outlast it.
    const source = `
      const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
      await new Consumer({ servers, concurrency: 8, prefetch: ${prefetch}, maxStalls: 2, logger: { error() {} } })
        .job('job', (n) => (n === 3 ? wait(40).then(() => process.kill(process.pid, 'SIGKILL')) : wait(100)))
        .drain();`;

    let deaths = 0;
    while ((await program([server], source).ended).exit === 'SIGKILL') deaths++;

    expect((await clients.admin().failed()).jobs).toMatchObject([{ args: 3, error: { code: 'JOB_STALLED' } }]);
    expect([deaths, await (await clients.wire()).counts('job')]).toMatchObject([2, { ready: 0, buried: 1 }]);
  });
});
