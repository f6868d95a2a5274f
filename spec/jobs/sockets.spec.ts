import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { lastValueFrom, toArray } from 'rxjs';
import { JobCancelledError, type Receipt } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { BRIEFLY, clientsOf, embeddedServer, gate, nextOutcomes } from '../support/queues.js';
import { oddSocket, onBothSockets, socketFolder } from '../support/sockets.js';

onBothSockets('a Unix socket', (start) => {
  async function setUp(...others: { address: string }[]) {
    const { path, address } = oddSocket();
    return { path, address, server: await start(path), clients: clientsOf({ address }, ...others) };
  }

  it('carries jobs, and has one spelling in receipts and jobs', async () => {
    const { path, address, clients } = await setUp();
    const producer = clients.producer({ servers: [`UNIX://${path.replace('%', '%25')}`] });
    expect(await producer.enqueue('a', 'x'.repeat(60_000))).toMatchObject({ id: 1, server: address });
    const consumer = clients.consumer({ servers: address }).job('a', (text) => String(text).length);
    const [outcomes] = await Promise.all([nextOutcomes(consumer, 1), consumer.drain()]);
    expect(outcomes).toMatchObject([{ status: 'completed', result: 60_000, job: { id: 1, server: address } }]);
  });

  it('takes the longest path that the system has', async () => {
    const path = `${socketFolder()}/`.padEnd(process.platform === 'linux' ? 107 : 103, 'a');
    await start(path);
    const producer = clientsOf({ address: `unix:${path}` }).producer();
    expect(await producer.enqueue('a')).toMatchObject({ id: 1, server: `unix:${path}` });
  });

  it("cancels a running job by its receipt's JSON", async () => {
    const { clients } = await setUp();
    const receipt = JSON.parse(JSON.stringify(await clients.producer().enqueue('a'))) as Receipt;
    const running = gate<AbortSignal>();
    await clients
      .consumer({ heartbeatMs: 1000 })
      .job('a', (_, { signal }) => (running.open(signal), once(signal, 'abort')))
      .start();
    const signal = await running;
    expect(await clients.producer().cancel(receipt)).toBe(true);
    expect(signal.reason).toBeInstanceOf(JobCancelledError);
  });

  it('answers requests, and is the home of a schedule', async () => {
    const { address, clients } = await setUp();
    const ticked = gate<string>();
    await clients
      .consumer()
      .job('double', (n) => Number(n) * 2)
      .job('tick', (_, { server }) => ticked.open(server))
      .schedule('tick', '* * * * * *')
      .start();
    expect(await lastValueFrom(clients.producer().request('double', 4).pipe(toArray()))).toEqual([8]);
    expect(await ticked).toBe(address);
    expect((await clients.admin().schedules()).schedules).toMatchObject([{ id: 'tick', server: address }]);
  });

  it('is paged through and named by an admin, in a pool with a port', async () => {
    const tcp = await embeddedServer();
    const { address, clients } = await setUp(tcp);
    for (const servers of [address, address, tcp.address]) await clients.producer({ servers }).enqueue('a');
    await clients
      .consumer({ attempts: 1 })
      .job('a', () => Promise.reject(new Error('No')))
      .drain();
    const admin = clients.admin();
    const all = [`1@${address}`, `2@${address}`, `1@${tcp.address}`];
    for (const listing of ['failed', 'jobs'] as const) {
      const seen: string[] = [];
      let after: string | undefined;
      do {
        const page = await admin[listing]({ limit: 1, after });
        seen.push(...page.jobs.map(({ id, server }) => `${id}@${server}`));
        after = page.next;
      } while (after);
      expect(seen.sort()).toEqual([...all].sort());
    }
    await expect(admin.job(1)).rejects.toThrow(`1@${address}`);
    await expect(admin.job(`1@${address.toLowerCase()}`)).rejects.toThrow('one of the pool');
    expect(await admin.retry(`1@${address}`)).toMatchObject({ count: 1 });
    const states = await Promise.all(all.map(async (ref) => (await admin.job(ref))?.state));
    expect(states).toEqual(['ready', 'failed', 'failed']);
  });

  it('is failed over from while it is down, and found again once it is back', async () => {
    const tcp = await embeddedServer();
    const { path, address, server, clients } = await setUp(tcp);
    const consumer = clients.consumer().job('a', () => undefined);
    const producer = clients.producer({ servers: address });
    await Promise.all([consumer.start(), producer.enqueue('other')]);
    await server.close();
    const pooled = clients.producer();
    for (let n = 0; n < 6; n++) expect((await pooled.enqueue('other')).server).toBe(tcp.address);
    expect(await producer.tryEnqueue('other')).toBe(false);
    await expect(clients.producer({ servers: address, ...BRIEFLY }).enqueue('other')).rejects.toThrow(address);

    await start(path);
    const outcomes = nextOutcomes(consumer, 1);
    await producer.enqueue('a');
    expect(await outcomes).toMatchObject([{ status: 'completed', job: { server: address } }]);
  });
});

it.runIf(process.platform === 'linux').each([
  ['missing', 'no such socket (ENOENT)'],
  ['file', 'the file is there, but no server listens on it (ECONNREFUSED)'],
  ['file/inner', 'a part of the path is not a folder (ENOTDIR)'],
])('says why the socket %j cannot be reached', async (name, problem) => {
  const folder = socketFolder();
  writeFileSync(join(folder, 'file'), '');
  const address = `unix:${join(folder, name)}`;
  await expect(clientsOf({ address }).producer(BRIEFLY).enqueue('a')).rejects.toMatchObject({
    errors: [{ code: 'CONNECTION_FAILED', server: address, message: `${address}: ${problem}` }],
  });
});
