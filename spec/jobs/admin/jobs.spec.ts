import fc from 'fast-check';
import { startServer } from 'signalstalk/embedded';
import { fivebeansCodec, InvalidInputError, type JobQuery } from 'signalstalk/jobs';
import { expect, it, onTestFinished } from 'vitest';
import { freePort } from '../../support/ports.js';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, onBothServers } from '../../support/queues.js';
import { full } from '../../support/tiers.js';
import { failJobs } from './fail-jobs.js';
import { commandCount, idsOf, jobsOf, pagesOf, putMany, useIds } from './pages.js';

const near = (date: Date | undefined, time: number) => Math.abs(date!.getTime() - time) < 10_000;

onBothServers('admin.jobs', (start) => {
  async function oneOfEachState() {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await failJobs(clients, 'mail', 1);
    const running = await wire.put('mail', '["mail",{"to":"running"}]', { ttr: 600 });
    await wire.send(`reserve-job ${running}`);
    const producer = clients.producer();
    const delayed = await producer.enqueue('mail', { to: 'delayed' }, { delay: 3600 });
    const ready = await producer.enqueue('pdf.make', { n: 2n ** 60n }, { tube: 'pdf', pri: 7, ttr: 9 });
    return { clients, wire, admin: clients.admin(), ids: { failed: 1, running, delayed: delayed.id, ready: ready.id } };
  }

  it('lists a job in each state, the newest first, with its times and its error', async () => {
    const { clients, admin, ids } = await oneOfEachState();

    const page = await admin.jobs();

    expect(page).toMatchObject({ total: 4, next: undefined, progress: 1, unreachable: [] });
    const [ready, delayed, running, failed] = page.jobs;
    expect(ready).toEqual({
      ...{ id: ids.ready, server: clients.servers[0], stamp: expect.any(String) as string, tube: 'pdf' },
      ...{ name: 'pdf.make', args: { n: 2n ** 60n }, body: '["pdf.make",{"n":1152921504606846976}]' },
      ...{ state: 'ready', attempt: 1, pri: 7, ttr: 9, enqueuedAt: expect.any(Date) as Date },
    });
    expect(delayed).toMatchObject({ id: ids.delayed, state: 'delayed', args: { to: 'delayed' } });
    expect(running).toMatchObject({ id: ids.running, state: 'running', args: { to: 'running' } });
    expect(failed).toMatchObject({ id: 1, state: 'failed', attempt: 1, error: { message: 'failure 0' } });
    const now = Date.now();
    expect(near(ready!.enqueuedAt, now) && near(failed!.failedAt, now)).toBe(true);
    expect(near(delayed!.readyAt, now + 3_600_000) && near(running!.expiresAt, now + 600_000)).toBe(true);
  });

  it('filters by tube and by state, and counts what fits', async () => {
    const { admin, ids } = await oneOfEachState();

    for (const state of ['ready', 'delayed', 'running', 'failed'] as const) {
      expect(await admin.jobs({ state })).toMatchObject({ jobs: [{ id: ids[state] }], total: 1 });
    }
    expect(await idsOf(admin, { tube: 'mail' })).toEqual([ids.delayed, ids.running, ids.failed]);
    expect(await admin.jobs({ tube: 'mail', state: 'ready' })).toMatchObject({ jobs: [], total: 0, next: undefined });
    expect(await admin.jobs({ tube: 'unknown' })).toMatchObject({ jobs: [], total: 0, next: undefined, progress: 1 });
  });

  it('changes no job by looking, and keeps no tube from being forgotten', async () => {
    const { wire, admin, ids } = await oneOfEachState();
    const counters = async (id: number) => ({ ...(await wire.stats(`stats-job ${id}`)), age: 0, 'time-left': 0 });
    const look = async () => [await Promise.all(Object.values(ids).map(counters)), await commandCount(wire, 'put')];
    const before = await look();

    await admin.jobs();
    await admin.stats();
    for (const id of Object.values(ids)) await admin.job(id);

    expect(await look()).toEqual(before);
    // Only the producer uses it.
    await expect.poll(() => wire.stats('stats-tube pdf')).toMatchObject({ 'current-using': '1' });
  });

  it('searches the text of bodies in either case, through the escapes of other languages, before paging', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const plain = await wire.put('a', '["a",{"name":"René","url":"x/y"}]');
    await putMany(wire, 'a', 3000);
    const escaped = await wire.put('a', '["a",{"name":"REN\\u00c9","url":"x\\/y"}]');
    const admin = clients.admin();

    expect(await idsOf(admin, { search: 'rené', limit: 1 })).toEqual([escaped, plain]);
    expect(await idsOf(admin, { search: 'X/Y' })).toEqual([escaped, plain]);
    expect(await idsOf(admin, { search: '\\u00c9' })).toEqual([escaped]);
    expect(await idsOf(admin, { search: '.*' })).toEqual([]);
    expect(await admin.jobs({ search: 'rené' })).toMatchObject({ total: 3002 });
  });

  it('shows the bodies of other systems, and unreadable ones, as text', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await wire.put('laravel', '{"type":"Mail","payload":{"a":1}}');
    await wire.put('bytes', Uint8Array.of(0x61, 0xff));
    await wire.send(`reserve-job ${await wire.put('empty', '')}`);
    await wire.send('bury 3 0');

    const { jobs } = await clients.admin().jobs();

    expect(jobs.map(({ name, args, body, state, error }) => [name, args, body, state, error])).toEqual([
      ['empty', undefined, '', 'failed', undefined],
      ['bytes', undefined, 'a\ufffd', 'ready', undefined],
      ['laravel', undefined, '{"type":"Mail","payload":{"a":1}}', 'ready', undefined],
    ]);
    expect(await clients.admin({ codec: fivebeansCodec }).job(1)).toMatchObject({ name: 'Mail', args: { a: 1 } });
  });

  it('pages through a pool in full pages, with each job once and with growing progress', async () => {
    const clients = clientsOf(await start(), await start(), await start());
    const put = await Promise.all(
      [130, 7, 0].map(async (count, at) => {
        const wire = await clients.wire(at);
        await putMany(wire, 'other', 20);
        return (await putMany(wire, 'a', count)).map((id) => `${id}@${clients.servers[at]!}`);
      }),
    );

    const pages = await pagesOf(clients.admin(), { tube: 'a', limit: 20 });

    const listed = jobsOf(pages).map(({ id, server }) => `${id}@${server}`);
    expect(listed.filter((ref) => put[0]!.includes(ref))).toEqual(put[0]!.toReversed());
    expect(listed.toSorted()).toEqual(put.flat().sort());
    expect(pages.map(({ jobs }) => jobs.length)).toEqual([20, 20, 20, 20, 20, 20, 17]);
    const progress = pages.map((page) => page.progress);
    expect([...new Set(progress)].sort((a, b) => a - b)).toEqual(progress);
    expect(await idsOf(clients.admin(), { tube: 'a', limit: 1 })).toHaveLength(137);
  });

  it('misses no job that stays, and repeats none, however the others change between pages', async () => {
    const moves = fc.array(fc.tuple(fc.constantFrom('put', 'delete', 'delay', 'ready', 'bury'), fc.nat()), {
      maxLength: 6,
    });
    const states = fc.constantFrom(undefined, 'ready', 'delayed', 'failed' as const);
    const clients = clientsOf(await start());
    const [wire, admin] = [await clients.wire(), clients.admin()];
    let run = 0;

    const check = async (state: JobQuery['state'], limit: number, rounds: (readonly [string, number])[][]) => {
      const tube = `t${run++}`;
      const jobs = new Map<number, string>();
      const move = async ([kind, pick]: readonly [string, number]) => {
        const id = [...jobs.keys()][pick % jobs.size];
        if (kind === 'put' || id === undefined) {
          jobs.set(await wire.put(tube, '', { delay: pick % 2 ? 900 : 0 }), pick % 2 ? 'delayed' : 'ready');
          return;
        }
        await wire.send(`reserve-job ${id}`);
        const commands: Record<string, string> = {
          delete: `delete ${id}`,
          delay: `release ${id} 0 900`,
          ready: `release ${id} 0 0`,
        };
        await wire.send(commands[kind] ?? `bury ${id} 0`);
        if (kind === 'delete') jobs.delete(id);
        else jobs.set(id, { delay: 'delayed', ready: 'ready' }[kind] ?? 'failed');
      };
      const fitting = () => [...jobs].filter(([, now]) => now === (state ?? now)).map(([id]) => id);
      for (let index = 0; index < 12; index++) await move(['put', index]);
      for (const each of rounds.splice(0, 2).flat()) await move(each);
      let stayed = fitting();

      const pages = await pagesOf(admin, { tube, state, limit }, async () => {
        for (const each of rounds.shift() ?? []) await move(each);
        stayed = stayed.filter((id) => fitting().includes(id));
      });

      const listed = jobsOf(pages).map(({ id }) => id);
      expect(listed).toEqual([...new Set(listed)]);
      expect(listed).toEqual(expect.arrayContaining(stayed));
    };
    const rounds = fc.array(moves, { minLength: 4, maxLength: 10 });
    await fc.assert(fc.asyncProperty(states, fc.integer({ min: 1, max: 3 }), rounds, check), {
      seed: 15,
      numRuns: 120,
    });
  });

  it('asks for each id about once over all pages, and stops at the oldest job of the tube', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await useIds(wire, 10_000);
    await putMany(wire, 'a', 3000);

    expect(await idsOf(clients.admin(), { tube: 'a', limit: 100 })).toHaveLength(3000);

    expect(await commandCount(wire, 'stats-job')).toBeLessThan(4000);
  });

  it('stops at the oldest job of a state, though the tube has older ones', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await putMany(wire, 'a', 10_000);
    await putMany(wire, 'a', 300, { delay: 900 });

    expect(await idsOf(clients.admin(), { state: 'delayed' })).toHaveLength(300);

    expect(await commandCount(wire, 'stats-job')).toBeLessThan(600);
  });

  it('stops at the oldest job of the tube, though it cannot tell since when its jobs have had their state', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await useIds(wire, 5000);
    const ids = await putMany(wire, 'a', 2100);
    await Promise.all(ids.flatMap((id) => [wire.send(`reserve-job ${id}`), wire.send(`release ${id} 0 900`)]));

    expect(await idsOf(clients.admin(), { state: 'delayed', limit: 1000 })).toHaveLength(2100);

    expect(await commandCount(wire, 'stats-job')).toBeLessThan(4000);
  });

  it('finds a few old jobs in any state without asking for every id since', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await failJobs(clients, 'a', 1);
    await useIds(wire, 1000);
    await failJobs(clients, 'a', 1);
    const delayed = await putMany(wire, 'a', 3, { delay: 900 });
    await useIds(wire, 1000);
    const [running, ready] = await putMany(wire, 'a', 2);
    await wire.send(`reserve-job ${running!}`);
    await useIds(wire, 20_000);
    const admin = clients.admin();

    expect(await idsOf(admin, { tube: 'a' })).toEqual([ready, running, ...delayed.toReversed(), 1003, 1]);
    expect(await idsOf(admin, { state: 'running' })).toEqual([running]);
    expect(await idsOf(admin, { state: 'failed' })).toEqual([1003, 1]);

    expect(await commandCount(wire, 'stats-job')).toBeLessThan(10_000);
  });

  it('finds the last old job quickly on a later page too', full, async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await wire.put('a', '');
    await useIds(wire, 20_000);
    await putMany(wire, 'a', 600);

    expect(await idsOf(clients.admin(), { tube: 'a', limit: 500 })).toHaveLength(601);

    expect(await commandCount(wire, 'stats-job')).toBeLessThan(8000);
  });

  it('ends at the oldest job, though a producer keeps adding newer ones', async () => {
    const server = await start();
    const [wire, proxy] = [await clientsOf(server).wire(), await Proxy.before(server)];
    await useIds(wire, 10_000);
    const old = await putMany(wire, 'a', 2100);
    proxy.onReply = (bytes, passage) => void wire.put('a', '').then(() => passage.toClient(bytes));

    const ids = await idsOf(clientsOf(proxy).admin(), { tube: 'a', limit: 1000 });

    expect(ids.slice(-2100)).toEqual(old.toReversed());
    expect(await commandCount(wire, 'stats-job')).toBeLessThan(5000);
  });

  it('does not take a job whose upload ends meanwhile for the oldest one', async () => {
    const server = await start();
    const [wire, uploader] = [await clientsOf(server).wire(), await clientsOf(server).wire()];
    const proxy = await Proxy.before(server);
    await wire.put('default', '');
    await useIds(wire, 200);
    uploader.socket.write('put 65536 0 9 2\r\nx');
    await expect.poll(() => commandCount(wire, 'put')).toBe(202);
    proxy.holdOnce('onRequest', /stats-job/, () => uploader.send('x'));

    expect(await idsOf(clientsOf(proxy).admin())).toContain(1);
  });

  it('does not count thousands of tubes again for every few ids', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await Promise.all(Array.from({ length: 2100 }, (_, index) => wire.put(`t${index}`, '')));
    await useIds(wire, 300);

    await clients.admin().jobs({ limit: 1 });

    expect(await commandCount(wire, 'stats-tube')).toBeLessThan(4 * 2100);
  });

  it('still finds a job that is nowhere near the others', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const far = await wire.put('a', '', { delay: 900 });
    await useIds(wire, 3000);
    const next = await wire.put('a', '', { delay: 800 });
    await useIds(wire, 6000);

    expect(await idsOf(clients.admin(), { tube: 'a' })).toEqual([next, far]);
  });

  it('shows the running jobs ahead of a backlog at once, and each once, though it cannot account for all', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const stuck = await wire.put('a', '');
    await useIds(wire, 3000);
    const backlog = await putMany(wire, 'a', 10_000);
    const front = backlog.slice(0, 2);
    for (const id of [stuck, ...front]) await wire.send(`reserve-job ${id}`);
    const admin = clients.admin();

    const first = await admin.jobs({ state: 'running', limit: 2 });

    expect(first.jobs.map(({ id }) => id)).toEqual(front.toReversed());
    expect(await commandCount(wire, 'stats-job')).toBeLessThan(5000);
    expect(await idsOf(admin, { state: 'running', after: first.next })).toEqual([stuck]);
  });

  it('gives every failed job its reason, and reads the records only a few times for all pages', full, async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 2500, { everyMs: 100 });
    const wire = await clients.wire();
    const reserves = () => commandCount(wire, 'reserve-with-timeout');
    const [admin, before] = [clients.admin(), await reserves()];

    await admin.jobs({ state: 'failed', limit: 10 });
    expect((await reserves()) - before).toBeLessThan(200);
    const jobs = jobsOf(await pagesOf(admin, { state: 'failed', limit: 10 }));

    expect(jobs.map(({ error }) => error?.message)).toEqual(jobs.map((_, index) => `failure ${2499 - index}`));
    expect((await reserves()) - before).toBeLessThan(4 * 2500);
  });

  it('gives a job that failed again its new reason, and one that another tool buried since none', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 2);
    const [admin, wire] = [clients.admin(), await clients.wire()];
    await admin.jobs();

    for (const command of ['reserve-job 1', 'bury 1 0', 'kick-job 2']) await wire.send(command);
    const again = clients.consumer({ attempts: 1 }).error(() => undefined);
    await again.job('a', () => Promise.reject(new Error('again'))).drain();

    expect((await admin.jobs()).jobs.map(({ error }) => error?.message)).toEqual(['again', undefined]);
  });
});

it('returns what it has after about a second, with a cursor that goes on from there', async () => {
  const server = await embeddedServer();
  const [wire, proxy] = [await clientsOf(server).wire(), await Proxy.before(server)];
  const old = await wire.put('a', 'needle');
  await putMany(wire, 'a', 3000);
  const admin = clientsOf(proxy).admin();
  // A server that is slow once.
  proxy.holdOnce('onRequest', /stats-job/, () => new Promise((resolve) => setTimeout(resolve, 1100)));

  const first = await admin.jobs({ search: 'needle' });

  expect(first.jobs).toEqual([]);
  expect(first.progress).toBeGreaterThan(0);
  expect(first.progress).toBeLessThan(0.1);
  expect(await idsOf(admin, { search: 'needle', after: first.next })).toEqual([old]);
});

it('ends a page early rather than hold too many large bodies', full, async () => {
  const clients = clientsOf(await embeddedServer({ maxJobSize: 40 * 2 ** 20 }));
  const producer = clients.producer();
  for (const mib of [25, 25, 25, 33]) await producer.enqueue('a', 'x'.repeat(mib * 2 ** 20));

  const pages = await pagesOf(clients.admin());

  expect(jobsOf(pages).map(({ id }) => id)).toEqual([4, 3, 2, 1]);
  expect(pages[0]!.jobs.length).toBeLessThan(4);
  expect(pages[0]!.jobs[0]).toMatchObject({ args: undefined, body: `["a","${'x'.repeat(1018)}…` });
});

it('searches many small bodies at a time on a server that takes huge ones', async () => {
  const server = await embeddedServer({ maxJobSize: 2 ** 28 });
  const proxy = await Proxy.before(server);
  await putMany(await clientsOf(server).wire(), 'a', 2000);
  let writes = 0;
  proxy.onRequest = (bytes, passage) => {
    writes++;
    passage.toServer(bytes);
  };

  expect(await idsOf(clientsOf(proxy).admin(), { search: 'nothing' })).toEqual([]);

  expect(writes).toBeLessThan(200);
});

it('serves the rest of a pool, and lists a server that was down from where it was once it is back', async () => {
  const [up, flaky] = [await embeddedServer(), await embeddedServer()];
  const proxy = await Proxy.before(flaky);
  await putMany(await clientsOf(up).wire(), 'a', 20);
  await putMany(await clientsOf(flaky).wire(), 'a', 6);
  const admin = clientsOf(up, proxy).admin();
  let page = 0;

  const pages = await pagesOf(admin, { limit: 4 }, () => {
    if (++page === 1) proxy.onceOnRequest(/peek/, (_bytes, passage) => passage.reset());
  });

  expect(pages.map(({ unreachable }) => unreachable.length)).toEqual([0, 1, 0, 0, 0, 0, 0]);
  const ofFlaky = jobsOf(pages).filter(({ server }) => server === proxy.address);
  expect(ofFlaky.map(({ id }) => id)).toEqual([6, 5, 4, 3, 2, 1]);
  expect(jobsOf(pages)).toHaveLength(26);
});

it('does not count new jobs in place of old ones, if a restart has given them ids that are yet to come', async () => {
  const before = await embeddedServer();
  const wire = await clientsOf(before).wire();
  const old = await putMany(wire, 'a', 3);
  await useIds(wire, 200);
  await putMany(wire, 'a', 1);
  const { next } = await clientsOf(before).admin().jobs({ limit: 1 });
  await before.close();
  // As if a binlog had kept the old jobs, and nothing of the ids after them.
  const after = await startServer({ port: Number(before.address.split(':')[1]) });
  onTestFinished(() => after.close());
  await putMany(await clientsOf(after).wire(), 'a', 203);

  expect(await idsOf(clientsOf(after).admin(), { after: next })).toEqual(expect.arrayContaining(old));
});

it('ends although a server stays down, and rejects if all are', async () => {
  const [server, down] = [await embeddedServer(), { address: `127.0.0.1:${await freePort()}` }];
  await putMany(await clientsOf(server).wire(), 'a', 3);

  const pages = await pagesOf(clientsOf(server, down).admin(), { limit: 2 });

  expect(pages.map(({ jobs, unreachable }) => [jobs.length, unreachable[0]?.server])).toEqual([
    [2, down.address],
    [1, down.address],
  ]);
  await expect(clientsOf(down).admin().jobs()).rejects.toMatchObject({ code: 'UNREACHABLE' });
  const proxy = await Proxy.before(server);
  proxy.onceOnRequest(/peek/, (_bytes, passage) => passage.reset());
  await expect(clientsOf(proxy).admin().jobs()).rejects.toMatchObject({ code: 'UNREACHABLE' });
});

it.each([
  [{ state: 'buried' }, 'state'],
  [{ status: 'ready' }, 'status'],
  [{ tube: 'a b' }, 'tube'],
  [{ tube: 'signalstalk.failed' }, 'tube'],
  [{ search: /a/ }, 'search'],
  [{ search: 'x'.repeat(1001) }, 'search'],
  [{ limit: 0 }, 'limit'],
  [{ limit: 1001 }, 'limit'],
  [{ after: 5 }, 'after'],
  [{ after: '' }, 'after'],
])('refuses the query %j by its field', async (query, field) => {
  const admin = clientsOf(await embeddedServer()).admin();

  await expect(admin.jobs(query as JobQuery)).rejects.toMatchObject({ code: 'INVALID_INPUT', field });
});

it("refuses another listing's cursor, and never trips over a damaged one", async () => {
  const clients = clientsOf(await embeddedServer());
  await putMany(await clients.wire(), 'a', 5);
  const admin = clients.admin();
  const { next = '' } = await admin.jobs({ limit: 1 });
  const other = clientsOf(await embeddedServer()).admin();

  await expect(admin.jobs({ after: next, state: 'ready' })).rejects.toThrow(/same servers, tube and state/);
  await expect(admin.jobs({ after: next, tube: 'a' })).rejects.toThrow(InvalidInputError);
  await expect(other.jobs({ after: next })).rejects.toThrow(InvalidInputError);

  const [name, part] = JSON.parse(Buffer.from(next, 'base64url').toString()) as [string, unknown[]];
  const withValue = fc.tuple(fc.nat(part.length), fc.jsonValue()).map(([at, value]) => {
    return Buffer.from(JSON.stringify([name, part.toSpliced(at, 1, value)])).toString('base64url');
  });
  const cut = fc.nat(next.length).map((length) => next.slice(0, length));
  const property = fc.asyncProperty(fc.oneof(withValue, cut, fc.string()), async (after) => {
    const result = await admin.jobs({ after }).catch((error: unknown) => error);
    if (result instanceof Error) expect(result).toMatchObject({ code: 'INVALID_INPUT', field: 'after' });
    else expect(result).toMatchObject({ total: 5, progress: 1 });
  });
  await fc.assert(property, { seed: 15, numRuns: 300 });
});
