import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, gate, onBothServers } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { speedUp } from '../../support/timings.js';
import { program, range } from '../faults/support.js';
import { declare, markersOn, setClock, takeTicks, visit } from './support.js';

const HOURLY = '0 * * * *';
const on = (time: string) => `2030-01-01T${time}Z`;
const [ONE, TWO] = ['01-01T01:00:00', '01-01T02:00:00'];

onBothServers('a worker that is killed in a tick', (start) => {
  it.each([
    ['reserves the marker', /^reserve-job/m, [ONE]],
    ['knows that it has every marker', /^stats-tube signalstalk\.schedule/m, [ONE]],
    ['stores the job', /^\["tick"/m, [ONE]],
    // The one step after which the next worker cannot know that the job was stored.
    ['stores the next marker', /"revision"/, [ONE, ONE]],
    ['deletes the old marker', /^delete/m, [ONE]],
    ['looks at other schedules', /^list-tubes/m, [ONE]],
  ])('just before it %s leaves the tick to another', async (_, step, ticks) => {
    const server = await start();
    const [clients, proxy] = [clientsOf(server), await Proxy.before(server)];
    const wire = await clients.wire();
    await visit(on('00:30'), clients, HOURLY);
    const doomed = program(
      [proxy],
      `Date.now = () => ${Date.parse(on('01:00'))};
      new Consumer({ servers }).schedule('tick', '${HOURLY}', { overlap: 'allow' }).start();`,
    );
    proxy.onceOnRequest(step, () => doomed.child.kill('SIGKILL'));
    expect(await doomed.ended).toMatchObject({ exit: 'SIGKILL' });
    proxy.reset();
    await expect.poll(() => wire.stats()).toMatchObject({ 'current-jobs-reserved': '0' });

    for (const time of ['01:00', '02:00']) await visit(on(time), clients, HOURLY);

    expect(await takeTicks(wire)).toEqual([...ticks, TWO]);
    expect(await markersOn(wire)).toEqual([1]);
  });
});

describe('a schedule', () => {
  it('is taken over by a running worker when the one that holds its marker dies', async () => {
    const server = await embeddedServer();
    const [clients, proxy] = [clientsOf(server), await Proxy.before(server)];
    const wire = await clients.wire();
    await visit(on('00:30'), clients, HOURLY);
    const holding = gate();
    proxy.onceOnRequest(/^\["tick"/m, () => holding.open());
    setClock(on('01:00'));
    const doomed = clientsOf(proxy).consumer().schedule('tick', HOURLY, { overlap: 'allow' });
    void doomed.start();
    await holding;
    await declare(clients, HOURLY);
    expect(await takeTicks(wire)).toEqual([]);

    void doomed.stop();
    proxy.reset();

    await expect.poll(() => wire.counts('tick')).toMatchObject({ ready: 1 });
  });

  it('is taken over from a newer version whose only worker has frozen', async () => {
    speedUp(5, 'scheduleTimings');
    const server = await embeddedServer();
    const clients = clientsOf(server);
    setClock(on('00:30'));
    await declare(clients, HOURLY);
    const newer = program(
      [server],
      `Date.now = () => ${Date.now()};
      await new Consumer({ servers }).schedule('tick', '${HOURLY}', { args: 'newer' }).start();
      console.log('started');`,
    );
    await newer.printed('started');
    newer.child.kill('SIGSTOP');
    setClock(on('01:00'));
    const wire = await clients.wire();
    await expect.poll(() => takeTicks(wire)).toEqual([ONE]);
  });

  it('goes on without a marker that the server leaves with a frozen worker, and fires each tick once', async () => {
    speedUp(20, 'markerTimings');
    speedUp(5, 'scheduleTimings');
    const server = await embeddedServer();
    const clients = clientsOf(server);
    const [wire, frozen] = [await clients.wire(), await clients.wire()];
    setClock(on('00:30'));
    const workers = [await declare(clients, HOURLY), await declare(clients, HOURLY)];
    const [tube] = /signalstalk\.schedule\.\S+/.exec((await wire.send('list-tubes')).body.toString())!;
    await frozen.send(`watch ${tube}`);
    // The spec is over before the ttr is, as if the server had missed it.
    const [, id] = (await frozen.send('reserve')).line.split(' ');
    const untilTicked = async (time: string, count: number) => {
      setClock(on(time));
      await expect.poll(async () => (await wire.counts('tick')).ready).toBeGreaterThanOrEqual(count);
    };

    await untilTicked('01:00', 1);
    await untilTicked('02:00', 2);
    await frozen.send(`release ${id} 0 0`);
    await untilTicked('03:00', 3);

    await expect.poll(() => markersOn(wire)).toEqual([1]);
    await Promise.all(workers.map((worker) => worker.stop()));
    expect(await takeTicks(wire)).toEqual([ONE, TWO, '01-01T03:00:00']);
  });

  it('finishes a tick that is under way before its consumer stops', async () => {
    const server = await embeddedServer();
    const [clients, proxy] = [clientsOf(server), await Proxy.before(server)];
    await visit(on('00:30'), clients, HOURLY);
    const stopping = clientsOf(proxy).consumer().schedule('tick', HOURLY, { overlap: 'allow' });
    const [wire, stopped] = [await clients.wire(), gate<unknown>()];
    proxy.holdOnce('onReply', /INSERTED/, () => {
      stopped.open(stopping.stop({ graceMs: 0 }));
      return wire.stats();
    });
    setClock(on('01:00'));
    void stopping.start();
    await stopped;
    expect(proxy.passages[0]!.sent).toMatch(/^delete/m);
    await visit(on('01:00'), clients, HOURLY);
    expect(await takeTicks(wire)).toEqual([ONE]);
  });

  it('is not fired again by a worker that was held up until its marker had timed out', async () => {
    const server = await embeddedServer();
    const [clients, proxy] = [clientsOf(server), await Proxy.before(server)];
    await visit(on('00:30'), clients, HOURLY);
    proxy.holdOnce('onReply', /name: signalstalk\.schedule/, async () => {
      const now = performance.now.bind(performance);
      const later = vi.spyOn(performance, 'now').mockImplementation(() => now() + 31_000);
      onTestFinished(() => later.mockRestore());
      await visit(on('01:00'), clients, HOURLY);
    });
    await visit(on('01:00'), clientsOf(proxy), HOURLY);
    expect(await takeTicks(await clients.wire())).toEqual([ONE]);
  });

  it('goes on from the highest revision where a worker died while it replaced a marker', async () => {
    const clients = clientsOf(await embeddedServer());
    const wire = await clients.wire();
    await visit(on('00:30'), clients, HOURLY);
    const [tube] = /signalstalk\.schedule\.\S+/.exec((await wire.send('list-tubes')).body.toString())!;
    const marker = JSON.parse((await wire.send('peek 1')).body.toString()) as object;
    await wire.send('delete 1');
    await wire.put(tube, JSON.stringify({ ...marker, revision: 4, fingerprint: 'old', cron: '@daily', next: 2e12 }));
    await wire.put(tube, JSON.stringify({ ...marker, revision: 5 }));
    await visit(on('01:00'), clients, HOURLY);
    expect([await takeTicks(wire), await markersOn(wire)]).toEqual([[ONE], [1]]);
  });

  it('replaces a marker that cannot be read', async () => {
    const clients = clientsOf(await embeddedServer());
    const wire = await clients.wire();
    await visit(on('00:30'), clients, HOURLY);
    const [tube] = /signalstalk\.schedule\.\S+/.exec((await wire.send('list-tubes')).body.toString())!;
    await wire.send('delete 1');
    await wire.put(tube, '{"version":1}');
    expect((await clients.admin().schedules()).schedules).toEqual([]);
    for (const time of ['00:40', '01:00']) await visit(on(time), clients, HOURLY);
    expect([await takeTicks(wire), await markersOn(wire)]).toEqual([[ONE], [1]]);
  });

  it('fails the start if its marker is too big for the server', async () => {
    const clients = clientsOf(await embeddedServer({ maxJobSize: 1000 }));
    const consumer = clients.consumer().schedule('big', HOURLY, { args: 'x'.repeat(900) });
    await expect(consumer.start()).rejects.toThrow(/schedule "big".*at most 1000/);
  });

  it('fails the start if its marker would be too big only once it has a last tick', async () => {
    const measured = clientsOf(await embeddedServer());
    await visit(on('00:30'), measured, HOURLY);
    const { body } = await (await measured.wire()).send('peek 1');
    const clients = clientsOf(await embeddedServer({ maxJobSize: body.length + 10 }));
    await expect(visit(on('00:30'), clients, HOURLY)).rejects.toThrow('takes at most');
  });

  it('is not fired again by a worker whose server refused the next marker', async () => {
    const server = await embeddedServer();
    const [clients, proxy] = [clientsOf(server), await Proxy.before(server)];
    await visit(on('00:30'), clients, HOURLY);
    proxy.onceOnRequest(/"revision"/, (bytes, passage) => passage.toServer(bytes.replace(/^put [^]*/m, 'refused\r\n')));
    setClock(on('01:00'));
    await declare(clientsOf(proxy), HOURLY);
    const admin = clients.admin();
    await expect.poll(async () => (await admin.schedules()).schedules).toMatchObject([{ next: new Date(on('02:00')) }]);
    expect(await takeTicks(await clients.wire())).toEqual([ONE]);
  });
});

describe('a schedule whose server', () => {
  it.for([false, true])('is down over a tick fires it once on its return, with binlog %s', async (binlog, { skip }) => {
    skip(binlog && noBeanstalkd);
    const server = await serverProcess({ binlog });
    const clients = clientsOf(server);
    setClock(on('00:30'));
    await Promise.all(range(4).map(() => declare(clients, HOURLY)));
    await server.kill();
    setClock(on('01:00'));
    await expect.poll(() => clients.logged).toHaveLength(4);

    await server.restart();

    const [wire, admin] = [await clients.wire(), clients.admin()];
    const schedules = async () => (await admin.schedules()).schedules;
    await expect.poll(schedules).toMatchObject([{ workers: 4, last: new Date(on('01:00')) }]);
    setClock(on('02:00'));
    await expect.poll(schedules).toMatchObject([{ last: new Date(on('02:00')) }]);
    expect(await takeTicks(wire)).toEqual([ONE, TWO]);
    expect(clients.logged).toHaveLength(4);
  });

  it('is down when the only worker starts catches up on its return', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    await server.kill();
    setClock(on('00:30'));
    await declare(clients, HOURLY);
    setClock(on('01:05'));
    await server.restart();
    const wire = await clients.wire();
    await expect.poll(() => takeTicks(wire)).toEqual([ONE]);
  });

  it('is wiped between ticks is put back, and does not take a stranger for its last job', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    await visit(on('00:30'), clients, HOURLY, { overlap: 'skip' });
    setClock(on('01:00'));
    await declare(clients, HOURLY, { overlap: 'skip' });
    await server.restart();
    const [wire, admin] = [await clients.wire(), clients.admin()];
    await Promise.all(range(5).map(() => wire.put('tick', '["tick",{}]', { delay: 600 })));

    await expect.poll(async () => (await admin.schedules()).schedules).toMatchObject([{ next: new Date(on('02:00')) }]);
    setClock(on('02:00'));
    await expect.poll(() => wire.counts('tick')).toMatchObject({ ready: 1 });
  });
});
