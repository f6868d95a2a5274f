import { concat, lastValueFrom, NEVER, of, Subject } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, gate, nextOutcomes, onBothServers } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { speedUp } from '../../support/timings.js';
import type { Wire } from '../../support/wire.js';
import { deadServer, program, range } from '../faults/support.js';
import { jobsOn, noAnswer, replyTubes, watch } from './support.js';

const stored = (wire: Wire, count = 1) => expect.poll(async () => (await wire.counts('ask')).ready).toBe(count);
const ASK = `new Producer({ servers }).request('ask').subscribe(console.log);`;

onBothServers('a request whose worker is killed', (start) => {
  const worker = (body: string) =>
    `new Consumer({ servers }).job('ask', async function* () { ${body}; await new Promise(() => {}); }).start();`;

  it('is answered by another worker, if no value was sent', async () => {
    const server = await start();
    const clients = clientsOf(server);
    const request = watch(clients.producer().request('ask'));
    await program([server], worker(`process.kill(process.pid, 'SIGKILL')`)).ended;
    await clients
      .consumer()
      .job('ask', () => of(1, 2))
      .drain();
    expect(await request.all()).toEqual({ end: 'completed', values: [1, 2] });
  });

  it.each([true, false])(
    'in mid-stream fails with no value twice, and leaves no job (another worker: %s)',
    async (other) => {
      const server = await start();
      const clients = clientsOf(server);
      const request = watch(clients.producer().request('ask'));
      const doomed = program([server], worker('yield 1; yield 2'));
      await expect.poll(() => request.values).toEqual([1, 2]);
      const consumer = clients.consumer().job('ask', () => concat(of(1, 2, 3), NEVER));
      if (other) await consumer.start();

      doomed.child.kill('SIGKILL');

      expect(await request.all()).toMatchObject({ end: noAnswer(/interrupted/), values: [1, 2] });
      const wire = await clients.wire();
      await expect.poll(() => jobsOn(wire)).toBe(0);
    },
  );
});

onBothServers('a producer that is killed', (start) => {
  it('has its job run, and retried, and leaves nothing once that is done', async () => {
    speedUp(5, 'requestTimings');
    const server = await start();
    const clients = clientsOf(server);
    const wire = await clients.wire();
    const doomed = program([server], ASK);
    await stored(wire);
    doomed.child.kill('SIGKILL');
    await expect.poll(() => replyTubes(wire)).toEqual([]);

    const consumer = clients.consumer({ backoff: 0 }).job('ask', async function* (_, job) {
      // At the 64th value a generator waits, and so learns that nobody listens.
      for (const n of range(100)) yield await Promise.resolve(n);
      if (job.attempt === 1) throw new Error('once');
    });
    const outcomes = nextOutcomes(consumer, 2);
    await consumer.drain();

    expect(await outcomes).toMatchObject([{ status: 'retrying' }, { status: 'completed' }]);
    expect(await jobsOn(wire)).toBe(0);
    await expect.poll(() => replyTubes(wire)).toEqual([]);
  });

  it.each(['the worker', 'the next producer'])('has the reports that it never read swept by %s', async (sweeper) => {
    const server = await start();
    const clients = clientsOf(server);
    const wire = await clients.wire();
    const doomed = program([server], ASK);
    await stored(wire);
    doomed.child.kill('SIGSTOP');
    const consumer = clients.consumer().job('ask', () => of(1, 2, 3));
    await Promise.all([nextOutcomes(consumer, 1), sweeper === 'the worker' ? consumer.start() : consumer.drain()]);
    const [tube] = await replyTubes(wire);
    doomed.child.kill('SIGKILL');
    await expect.poll(() => wire.stats(`stats-tube ${tube}`)).toMatchObject({ 'current-watching': '0' });
    expect(await jobsOn(wire)).toBe(4);

    if (sweeper === 'the next producer') watch(clients.producer().request('other'));

    await expect.poll(() => replyTubes(wire)).not.toContain(tube);
  });
});

describe('a request', () => {
  it('keeps its process alive, which ends by itself after the answer', async () => {
    const server = await embeddedServer();
    const clients = clientsOf(server);
    const asker = program([server], ASK);
    const wire = await clients.wire();
    await stored(wire);
    await clients
      .consumer()
      .job('ask', () => 'done')
      .drain();
    expect(await asker.ended).toEqual({ exit: 0, lines: ['done'], stderr: '' });
    expect(await jobsOn(wire)).toBe(0);
  });

  it('watches its reply tube before its put, and asks nothing more about a job that has answered', async () => {
    const server = await embeddedServer();
    const proxy = await Proxy.before(server);
    const producer = clientsOf(proxy).producer();
    await clientsOf(server)
      .consumer()
      .job('ask', () => 1)
      .start();
    await lastValueFrom(producer.request('ask'));
    const before = proxy.passages[0]!.sent;
    await producer.close();
    expect(before).toMatch(/^watch signalstalk\.reply\.[^]*^put/m);
    expect(proxy.passages[0]!.sent.slice(before.length)).not.toMatch(/list-tube-used/);
  });

  it('has its worker look for a cancel far more often than the heartbeat, but only while it runs', async () => {
    const server = await embeddedServer();
    const proxy = await Proxy.before(server);
    const result = gate();
    await clientsOf(proxy)
      .consumer()
      .job('ask', () => result)
      .start();
    const request = watch(clientsOf(server).producer().request('ask'));
    const sent = () => proxy.passages.map((passage) => passage.sent).join('');
    // The heartbeat would take longer for so many than a poll lasts.
    await expect.poll(() => sent().match(/^stats-tube signalstalk\.flag\.cancel/gm)?.length).toBeGreaterThan(5);
    result.open();
    await request.ended;
    await expect.poll(sent).toContain('use default');
  });

  it('is not failed by a look that finds its job in the middle of a hand-back', async () => {
    const server = await embeddedServer();
    const [clients, proxy] = [clientsOf(server), await Proxy.before(server)];
    const request = watch(clientsOf(proxy).producer().request('ask'));
    const [wire, looked] = [await clients.wire(), gate()];
    await stored(wire);
    proxy.holdOnce('onReply', /state: buried/, () => wire.send('kick-job 1').then(() => looked.open()));
    for (const command of ['reserve-job 1', 'bury 1 0']) await wire.send(command);
    await looked;
    await expect.poll(() => proxy.passages[0]!.sent).toMatch(/^stats-job[^]*^stats-job/m);
    await clients
      .consumer()
      .job('ask', () => 1)
      .drain();
    expect(await request.all()).toEqual({ end: 'completed', values: [1] });
  });

  it('keeps its reports if its producer is back within a moment', async () => {
    const server = await embeddedServer();
    const proxy = await Proxy.before(server);
    const [wire, tube] = [await clientsOf(server).wire(), 'signalstalk.reply.returning'];
    await wire.put('ask', JSON.stringify(['ask', {}, { signalstalk: { version: 1, reply: { tube, request: 1 } } }]));
    let unwatched = 0;
    proxy.onReply = (bytes, passage) => {
      // The report's own look is the first, and the sweep's is the second.
      const second = /name: signalstalk\.reply[^]*current-watching: 0/.test(bytes) && ++unwatched === 2;
      if (second) void wire.send(`watch ${tube}`);
      passage.toClient(bytes);
    };
    await clientsOf(proxy)
      .consumer()
      .job('ask', () => 1)
      .drain();
    expect([unwatched, await wire.counts(tube)]).toMatchObject([2, { ready: 1 }]);
  });

  it('is answered in a pool with a member down', async () => {
    const clients = clientsOf(await deadServer(), await embeddedServer());
    await clients
      .consumer()
      .job('ask', (n) => n)
      .start();
    const producer = clients.producer();
    expect(await Promise.all(range(20).map((n) => lastValueFrom(producer.request('ask', n))))).toEqual(range(20));
  });

  /** A request whose producer is behind a proxy, and whose handler emits what the spec gives to `source`. */
  async function streaming() {
    const server = await embeddedServer();
    const proxy = await Proxy.before(server);
    const source = new Subject<number>();
    const clients = clientsOf(server);
    await clients
      .consumer()
      .job('ask', () => source)
      .start();
    const request = watch(clientsOf(proxy).producer().request('ask'));
    await expect.poll(() => source.observed).toBe(true);
    return { proxy, source, request, wire: await clients.wire() };
  }

  it('gets each value once when its connection breaks before a report is deleted, or before it arrives', async () => {
    const { proxy, source, request } = await streaming();
    proxy.onceOnRequest(/^delete/m, (_, passage) => passage.reset());
    source.next(1);
    await expect.poll(() => request.values).toEqual([1]);
    proxy.onceOnReply(/"value":2/, (_, passage) => passage.reset());
    source.next(2);
    source.complete();
    expect(await request.all()).toEqual({ end: 'completed', values: [1, 2] });
  });

  it('waits for reports that are slow to arrive, though its job is gone', async () => {
    const { proxy, source, request } = await streaming();
    const looks = () => proxy.passages[0]!.sent.match(/^stats-job/gm)?.length ?? 0;
    const before = looks();
    proxy.holdOnce('onReply', /"value":1/, () => expect.poll(looks).toBeGreaterThanOrEqual(before + 3));
    source.next(1);
    source.complete();
    expect(await request.all()).toEqual({ end: 'completed', values: [1] });
  });

  it('fails rather than skip a value that was lost, and passes over what is no report', async () => {
    const { source, request, wire } = await streaming();
    const [tube] = await replyTubes(wire);
    await wire.put(tube!, 'no report');
    source.next(1);
    await expect.poll(() => request.values).toEqual([1]);
    await wire.send(`pause-tube ${tube} 60`);
    source.next(2);
    source.next(3);
    await expect.poll(() => wire.counts(tube!)).toMatchObject({ ready: 2 });
    await wire.send(`delete ${(await wire.send('peek-ready')).line.split(' ')[1]}`);
    await wire.send(`pause-tube ${tube} 0`);
    expect(await request.all()).toMatchObject({ end: noAnswer(/values were lost/), values: [1] });
  });

  it('fails, and does not hang, if it was cut off for so long that its worker took it for dead', async () => {
    const server = await embeddedServer();
    const [clients, proxy] = [clientsOf(server), await Proxy.before(server)];
    const source = new Subject<number>();
    const workers = await Proxy.before(server);
    await clientsOf(workers)
      .consumer()
      .job('ask', () => source)
      .start();
    const request = watch(clientsOf(proxy).producer({ timeoutMs: 30_000 }).request('ask'));
    const wire = await clients.wire();
    await expect
      .poll(async () => (await wire.stats(`stats-tube ${(await replyTubes(wire))[0]}`))?.['current-watching'])
      .toBe('2');
    const back = gate();
    proxy.onRequest = (bytes, passage) => void back.then(() => passage.toServer(bytes));
    proxy.reset();
    source.next(1);
    await expect.poll(() => workers.passages.find(({ sent }) => sent.includes('peek-ready'))?.client.closed).toBe(true);
    expect(await jobsOn(wire)).toBe(1);

    back.open();

    await expect.poll(() => (source.next(2), source.observed)).toBe(false);
    expect(await request.all()).toMatchObject({ end: noAnswer(/values were lost/), values: [] });
  });

  it('takes no values from the copy that a slow member of a pool has stored, and cancels that copy', async () => {
    const servers = [await embeddedServer(), await embeddedServer()];
    const proxies = await Promise.all(servers.map((server) => Proxy.before(server)));
    const sources = new Map<string, Subject<string>>();
    await clientsOf(...servers)
      .consumer({ concurrency: 2 })
      .job('warm-up', (_, job) => job.server)
      .job('ask', (_, { server }) => sources.set(server, new Subject()).get(server))
      .start();
    const producer = clientsOf(...proxies).producer({ timeoutMs: undefined });
    // So that it listens on both.
    for (const seen = new Set(); seen.size < 2;) seen.add(await lastValueFrom(producer.request('warm-up')));
    const answered = gate();
    let slow: string | undefined;
    for (const [index, proxy] of proxies.entries()) {
      const { address } = servers[index]!;
      proxy.holdOnce('onReply', /INSERTED/, () => ((slow ??= address) === address ? answered : Promise.resolve()));
    }
    const request = watch(producer.request('ask'));
    await expect.poll(() => sources.size).toBe(2);
    const [copy, own] = [sources.get(slow!)!, [...sources].find(([server]) => server !== slow)![1]];
    own.next('own');
    await expect.poll(() => request.values).toEqual(['own']);

    copy.next('copy');
    answered.open();

    await expect.poll(() => copy.observed).toBe(false);
    own.complete();
    expect(await request.all()).toEqual({ end: 'completed', values: ['own'] });
  });

  it('fails once its server has been down for a while', async () => {
    speedUp(4, 'connectionTimings', 'requestTimings');
    const server = await embeddedServer();
    const clients = clientsOf(server);
    const request = watch(clients.producer().request('ask'));
    await stored(await clients.wire());
    await server.close();
    expect(await request.ended).toMatchObject({ code: 'UNREACHABLE' });
    await expect.poll(() => clients.logged).toEqual([expect.stringContaining('Cannot cancel job 1@')]);
  });
});

describe('a request whose server', () => {
  it.skipIf(noBeanstalkd)('restarts with a binlog while the job runs is answered by the next run', async () => {
    const server = await serverProcess({ binlog: true });
    const clients = clientsOf(server);
    let runs = 0;
    await clients
      .consumer()
      .job('ask', () => (++runs === 1 ? NEVER : 'again'))
      .start();
    const request = watch(clients.producer().request('ask'));
    await expect.poll(() => runs).toBe(1);
    await server.restart();
    expect(await request.all()).toEqual({ end: 'completed', values: ['again'] });
  });

  it('restarts empty fails, though another job has its id, and leaves that job', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const producer = clients.producer();
    const request = watch(producer.request('ask'));
    await stored(await clients.wire());
    await server.restart();
    const wire = await clients.wire();
    expect(await wire.put('ask', '["ask",{}]')).toBe(1);

    expect(await request.ended).toMatchObject(noAnswer(/is gone/));
    await producer.close();
    await stored(wire);
  });

  it.skipIf(noBeanstalkd)('drains, and so takes no report, fails', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const [running, result] = [gate(), gate<number>()];
    await clients
      .consumer()
      .job('ask', () => (running.open(), result))
      .start();
    const request = watch(clients.producer().request('ask'));
    await running;
    server.signal('SIGUSR1');
    const wire = await clients.wire();
    await expect.poll(() => wire.stats()).toMatchObject({ draining: 'true' });
    result.open(1);
    expect(await request.ended).toMatchObject(noAnswer(/is gone/));
    expect(clients.logged).toEqual([expect.stringMatching(/Cannot answer the request of job 1.*DRAINING/)]);
  });
});
