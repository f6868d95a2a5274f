import { describe, expect, it } from 'vitest';
import { clientsOf } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { eachCase } from '../../support/tiers.js';
import { spedUp } from '../../support/timings.js';
import { countsOn, deadServer, program, proxiedServer, waitersOn } from './support.js';

/** Longer than a spec may run, so a process that ends at all was not held by a timer or a socket with this limit. */
const FOREVER_MS = 600_000;

const setup = `
  const options = { servers, heartbeatMs: ${FOREVER_MS}, timeoutMs: ${FOREVER_MS}, logger: { error() {} } };
  const told = () => new Promise((resolve) => process.stdin.on('end', resolve).resume());
  const leftovers = () => process.getActiveResourcesInfo().filter((kind) => /TCP|Connect|Timeout/.test(kind));
  // A handle is listed until the turn of the event loop in which it was closed has ended.
  const report = () => setImmediate(() => setImmediate(() => console.log('left:', leftovers().join() || 'nothing')));`;

describe('a process ends by itself', () => {
  it('with an idle producer and admin that were never closed', async () => {
    const { ended } = program(
      [await serverProcess(), await deadServer()],
      `${setup}
      await new Producer(options).enqueue('mail');
      console.log((await new Admin(options).stats()).tubes[0].ready);`,
    );

    expect(await ended).toEqual({ exit: 0, lines: ['1'], stderr: '' });
  });

  it('with no warning from Node after many calls that waited for one refused connection', async () => {
    const source = `
      const producer = new Producer({ servers, logger: { error() {} } });
      for (let n = 0; n < 50; n++) producer.tryEnqueue('mail');`;
    expect(await program([await deadServer()], source).ended).toMatchObject({ exit: 0, stderr: '' });
  });

  it('only once a job that nobody awaits is stored, even across a reconnect', async () => {
    const { server, proxy } = await proxiedServer();
    proxy.onceOnRequest(/"second"/, (_bytes, passage) => passage.reset());
    const { ended } = program(
      [proxy],
      `${setup}
      const producer = new Producer(options);
      await producer.enqueue('mail', 'first');
      producer.enqueue('mail', 'second').then(({ id }) => console.log(id));`,
    );

    expect(await ended).toEqual({ exit: 0, lines: ['2'], stderr: '' });
    expect(await countsOn(server, 'mail')).toMatchObject({ ready: 2 });
  });

  it('after its consumer, which outlives every server, is stopped twice', async () => {
    const server = await serverProcess();
    const worker = program(
      [server, await deadServer()],
      `${setup}
      const consumer = new Consumer({ ...options, logger: { error: () => console.log('outage') } }).job('mail', () => {});
      await consumer.start();
      await told();
      await Promise.all([consumer.stop(), consumer.stop()]);
      report();`,
    );
    await waitersOn(server);

    await server.kill();
    await expect.poll(() => worker.lines).toEqual(['outage', 'outage']);
    worker.child.stdin.end();

    expect(await worker.ended).toEqual({ exit: 0, lines: ['outage', 'outage', 'left: nothing'], stderr: '' });
  });

  it('after a stop with servers that froze before it connected, while it waited and during a job', async () => {
    const [early, idle, busy] = [await serverProcess(), await serverProcess(), await serverProcess()];
    const clients = clientsOf(busy);
    await clients.producer().enqueue('mail');
    early.signal('SIGSTOP');
    const worker = program(
      [early, idle, busy],
      `${setup}
      const consumer = new Consumer({ ...options, concurrency: 2 });
      consumer.job('mail', (_args, { signal }) => new Promise(() => {
        signal.onabort = () => console.log(signal.reason.code);
        console.log('running');
      }));
      consumer.outcomes.subscribe(({ status }) => console.log(status));
      const started = consumer.start();
      await told();
      await Promise.all([consumer.stop({ graceMs: 0 }), started]);
      report();`,
    );
    await worker.printed('running');
    await waitersOn(idle);

    for (const server of [idle, busy]) server.signal('SIGSTOP');
    worker.child.stdin.end();

    const lines = ['running', 'SHUTDOWN', 'interrupted', 'left: nothing'];
    expect(await worker.ended).toEqual({ exit: 0, lines, stderr: '' });
    busy.signal('SIGCONT');
    const wire = await clients.wire();
    await expect.poll(() => wire.stats('stats-job 1')).toMatchObject({ state: 'ready', releases: '0' });
  });

  // A thawed server runs only the first few commands of a client that has gone, so it may stop after any of them.
  eachCase(1, [0, 1, 2, 3])('leaving no job buried on a frozen server that had %i commands to answer', async (due) => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    await clients.producer().enqueueAll([{ name: 'mail' }, { name: 'mail' }]);
    const worker = program(
      [server],
      `${setup}
      const jobs = [];
      const consumer = new Consumer({ servers, concurrency: 2 });
      await consumer.job('mail', (_args, job) => new Promise(() => console.log(jobs.push(job)))).start();
      await told();
      for (let sent = 0; sent < ${due}; sent++) jobs[0].touch();
      await consumer.stop({ graceMs: 0 });`,
      { NODE_OPTIONS: spedUp(3, 'connectionTimings') },
    );
    await worker.printed('2');

    server.signal('SIGSTOP');
    worker.child.stdin.end();
    expect(await worker.ended).toMatchObject({ exit: 0 });
    server.signal('SIGCONT');

    const wire = await clients.wire();
    await expect.poll(async () => (await wire.stats())?.['current-connections']).toBe('2');
    expect(await wire.counts('mail')).toMatchObject({ ready: 2, buried: 0 });
  });

  it('after unsubscribing from reserves with one server dead and one frozen', async () => {
    const frozen = await serverProcess();
    frozen.signal('SIGSTOP');
    const { ended } = program(
      [frozen, await deadServer()],
      `${setup}
      const logger = { error: () => subscription.unsubscribe() };
      const subscription = reserves({ ...options, logger, tubes: ['mail'] }).subscribe();`,
    );

    expect(await ended).toEqual({ exit: 0, lines: [], stderr: '' });
  });

  it('but not while its consumer waits for a server to come back', async () => {
    const server = await serverProcess();
    await server.kill();
    const worker = program(
      [server],
      `${setup}
      const consumer = new Consumer(options).job('mail', () => void consumer.stop().then(report));
      consumer.start().then(() => console.log('started'));`,
    );
    await worker.printed('started');

    await server.restart();
    await clientsOf(server).producer().enqueue('mail');

    expect(await worker.ended).toEqual({ exit: 0, lines: ['started', 'left: nothing'], stderr: '' });
  });
});
