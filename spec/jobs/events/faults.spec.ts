import { from, lastValueFrom, toArray } from 'rxjs';
import { EnqueueError, publishTo } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { BRIEFLY, embeddedServer, gate } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { speedUp } from '../../support/timings.js';
import { deadServer, program, range, rejectionOf } from '../faults/support.js';
import { countJobs, eventClients, jobCounter } from './support.js';

describe('start() with a group', () => {
  it('waits until a server has stored it', async () => {
    const server = await serverProcess();
    await server.kill();
    const clients = eventClients(server);
    const story: string[] = [];
    const started = clients.serve('billing').finally(() => story.push('started'));
    await expect.poll(() => clients.logged).toHaveLength(1);
    story.push('restart');
    await server.restart();
    await started;
    expect(story).toEqual(['restart', 'started']);
    expect(await clients.producer().publish('placed')).toMatchObject({ groups: ['billing'] });
  });

  it('ends with stop(), and drain() rejects in its place', async () => {
    const consumer = eventClients(await deadServer()).consumer({ group: 'g' });
    const started = consumer.on('placed', () => undefined).start();
    await Promise.all([consumer.stop(), started]);
    await expect(consumer.drain()).rejects.toMatchObject({ code: 'UNREACHABLE' });
  });

  it.skipIf(noBeanstalkd)('logs a server that refuses it, and goes by another', async () => {
    const [draining, other] = [await serverProcess(), await serverProcess()];
    draining.signal('SIGUSR1');
    const clients = eventClients(draining, other);
    const [worker, listener] = [await clients.serve('billing'), await clients.listener()];
    expect(clients.logged).toEqual([expect.stringMatching(/Cannot store the worker's groups.*DRAINING/)]);
    await clients.producer().publish('placed', 1);
    await Promise.all([worker.gets(1), listener.hears(1)]);
  });

  it('rejects if no server could ever store it', async () => {
    const clients = eventClients(await embeddedServer({ maxJobSize: 20 }));
    await expect(clients.serve('billing')).rejects.toMatchObject({ code: 'JOB_TOO_BIG' });
  });
});

describe('after a server has lost its data', () => {
  it('a running worker subscribes again', async () => {
    const server = await serverProcess();
    const clients = eventClients(server);
    const worker = await clients.serve('billing');
    await server.restart();
    await expect.poll(await jobCounter(server)).toBe(1);
    await clients.producer().publish('placed', 1);
    await worker.gets(1);
  });

  it('a running publisher puts a group back, which can be unsubscribed for good', async () => {
    const server = await serverProcess();
    const clients = eventClients(server);
    const producer = clients.producer();
    await clients.drain('billing');
    await producer.publish('placed', 'lost');
    await server.restart();
    await Promise.all([producer.publish('placed', 1), producer.publish('placed', 2)]);
    await clients.producer().publish('placed', 3);
    expect(await clients.drain('billing')).toEqual([1, 2, 3]);

    await clients.admin().unsubscribe('placed', 'billing');
    expect(await producer.publish('placed')).toMatchObject({ groups: [] });
  });

  it('a publisher that was idle does not bring back a group that was unsubscribed', async () => {
    speedUp(20, 'eventTimings');
    const server = await serverProcess();
    const [clients, proxy] = [eventClients(server), await Proxy.before(server)];
    const producer = eventClients(proxy).producer();
    await clients.drain('old');
    await producer.publish('placed');
    await clients.admin().unsubscribe('placed', 'old');
    const looks = () => proxy.passages[0]!.sent.split('list-tubes').length;
    await expect.poll(looks).toBeGreaterThan(looks() + 1);
    await server.restart();
    expect(await producer.publish('placed')).toMatchObject({ groups: [] });
  });
});

it('a worker that reconnects does not undo an unsubscribe', async () => {
  const server = await embeddedServer();
  const proxy = await Proxy.before(server);
  await eventClients(proxy).serve('old');
  await eventClients(server).admin().unsubscribe('placed', 'old');
  const before = proxy.passages.length;
  proxy.reset();
  const isBack = ({ sent }: { sent: string }) => sent.includes('flag.group') && sent.includes('list-tube-used');
  await expect.poll(() => proxy.passages.slice(before).some(isBack)).toBe(true);
  expect(await countJobs(server)).toBe(0);
});

describe('in a pool', () => {
  it('a group that only one server knows gets every event, also while that server is down', async () => {
    const [one, two] = [await serverProcess(), await serverProcess()];
    await eventClients(one).drain('billing');
    const producer = eventClients(one, two, await deadServer()).producer();
    for (const n of range(10)) expect(await producer.publish('placed', n)).toMatchObject({ groups: ['billing'] });
    const first = await eventClients(one, two).drain('billing');
    await one.kill();
    await producer.publish('placed', 10);
    expect([first.sort(), await eventClients(two).drain('billing')]).toEqual([range(10), [10]]);
  });

  it('a publisher puts a group back on a server that has restarted, though the other still has it', async () => {
    const [one, two] = [await serverProcess(), await serverProcess()];
    const clients = eventClients(one, two);
    const producer = clients.producer();
    await clients.drain('billing');
    await producer.publish('other');
    await one.restart();
    await expect.poll(async () => (await producer.publish('other'), countJobs(one))).toBe(1);
    await two.kill();
    expect(await clients.producer().publish('placed')).toMatchObject({ groups: ['billing'] });
  });

  it('a frozen server is asked once, and is heard again when it thaws', async () => {
    const [frozen, other] = [await serverProcess(), await serverProcess()];
    const proxy = await Proxy.before(frozen);
    const clients = eventClients(proxy, other);
    await eventClients(other).drain('billing');
    await eventClients(frozen).drain('mail', 'shipped');
    frozen.signal('SIGSTOP');
    const producer = clients.producer({ timeoutMs: 60_000 });
    for (const n of range(5)) await producer.publish('placed', n);
    expect(proxy.passages.map(({ sent }) => sent.match(/^(list-tubes|put)/gm))).toEqual([['list-tubes']]);
    frozen.signal('SIGCONT');
    await expect.poll(() => producer.publish('shipped')).toMatchObject({ groups: ['mail'] });
    expect(await eventClients(other).drain('billing')).toEqual(range(5));
  });

  it('unsubscribe names the server that it could not reach, and a publisher forgets the group', async () => {
    const [one, two] = [await serverProcess(), await serverProcess()];
    const clients = eventClients(one, two);
    const producer = clients.producer();
    await clients.drain('old');
    await producer.publish('placed');
    await one.kill();
    expect((await clients.admin().unsubscribe('placed', 'old')).unreachable).toMatchObject([{ server: one.address }]);
    expect(await producer.publish('placed')).toMatchObject({ groups: [] });
    expect(await countJobs(two)).toBe(0);
  });
});

describe('in an outage', () => {
  it('publish rejects, even for an event that it knows no group of', async () => {
    const producer = eventClients(await deadServer()).producer(BRIEFLY);
    const error = await rejectionOf(producer.publish('placed', { id: 7 }));
    expect(error).toBeInstanceOf(EnqueueError);
    expect(error).toMatchObject({ values: [{ id: 7 }] });
  });

  it.skipIf(noBeanstalkd)('publish rides out a restart, in order', async () => {
    const server = await serverProcess({ binlog: true });
    const clients = eventClients(server);
    await clients.drain('billing');
    await server.kill();
    const producer = clients.producer();
    const published = Promise.all(range(20).map((n) => producer.publish('placed', n)));
    await expect.poll(() => clients.logged).toHaveLength(1);
    await server.restart();
    await published;
    expect(await clients.drain('billing')).toEqual(range(20));
  });

  it('a retry of publishTo keeps the id, and gives no second copy to a group that has one', async () => {
    const server = await embeddedServer();
    const [clients, proxy] = [eventClients(server), await Proxy.before(server)];
    const [a, b] = [await clients.serve('a'), await clients.serve('b')];
    const listener = await clients.listener();
    const { tube } = (await clients.admin().groups()).groups[1]!;
    let refuses = true;
    // The server refuses the command that takes the place of each put for that group.
    const put = new RegExp(`(use ${tube}\r\n|^)put \\d+ 0 120 \\d+\r\n.*\r\n`);
    proxy.onRequest = (bytes, passage) => {
      const isForB = passage.sent
        .match(/^use .*\/.*/gm)
        ?.at(-1)
        ?.includes(tube);
      const from = bytes.includes(tube) ? bytes.indexOf(`use ${tube}`) : 0;
      const changed = bytes.slice(0, from) + bytes.slice(from).replace(put, '$1nonsense\r\n');
      passage.toServer(refuses && isForB ? changed : bytes);
    };
    const retry = { delay: () => ((refuses = false), Promise.resolve()) };
    const producer = eventClients(proxy).producer(BRIEFLY);
    const [result] = await lastValueFrom(from([1]).pipe(publishTo(producer, 'placed', { retry }), toArray()));
    await producer.publish('placed', 2);
    await Promise.all([a.gets(1, 2), b.gets(1, 2), listener.hears(1, 2)]);
    expect([refuses, a.jobs[0]!.eventId, b.jobs[0]!.eventId]).toEqual([false, result!.id, result!.id]);
  });

  it('a publisher whose server fails between its list and its markers does not take that for no groups', async () => {
    const server = await embeddedServer();
    const [clients, proxy, cut] = [eventClients(server), await Proxy.before(server), gate()];
    await clients.drain('billing');
    proxy.onceOnRequest(/peek-ready/, (_, passage) => {
      passage.reset();
      cut.open();
    });
    const [published] = await Promise.all([eventClients(proxy).producer().publish('placed'), cut]);
    expect(published.groups).toEqual(['billing']);
  });
});

it('a publisher that is left open does not keep its process alive', async () => {
  const server = await embeddedServer();
  const listener = await eventClients(server).listener();
  const { ended } = program([server], `await new Producer({ servers }).publish('placed', 1);`);
  expect(await ended).toEqual({ exit: 0, lines: [], stderr: '' });
  await listener.hears(1);
});
