import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { inspect } from 'node:util';
import { Test } from '@nestjs/testing';
import { firstValueFrom, mergeMap } from 'rxjs';
import { listen, Producer, reserves, runJob, type TlsOptions } from 'signalstalk/jobs';
import { SignalstalkModule } from 'signalstalk/nestjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { downAddress } from '../cli/support.js';
import { connectSqlite } from '../outbox/support/engines.js';
import { outboxOn } from '../outbox/support/setup.js';
import { clientsOf, embeddedServer, nextOutcomes } from '../support/queues.js';
import { serverProcess } from '../support/servers.js';
import { certificates } from '../support/stunnel.js';
import { needs } from '../support/tiers.js';

const { paths, tlsOf, stunnel } = certificates();
const noop = () => undefined;

async function setUp() {
  const server = await serverProcess();
  const proxy = await stunnel(server);
  const clients = clientsOf(proxy);
  return {
    ...clients,
    server,
    proxy,
    tls: tlsOf(),
    producer: clients.producer.bind(clients),
    consumer: clients.consumer.bind(clients),
    admin: clients.admin.bind(clients),
  };
}

/** The message of the error that a client gets, or undefined if it is served. */
async function problemOf({ address }: { address: string }, tls?: TlsOptions, timeoutMs = 10_000) {
  const [stats] = (await clientsOf({ address }).admin({ tls, timeoutMs }).stats()).servers;
  expect(inspect(stats, { depth: null })).not.toContain('PRIVATE KEY');
  return stats?.up ? undefined : stats?.error.message;
}

async function listening(server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { address: `tls://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

describe('clients behind stunnel', needs('stunnel'), () => {
  it('enqueue, cancel by a receipt, look and work', async () => {
    const { proxy, tls, producer, admin, consumer } = await setUp();
    const receipt = await producer({ tls }).enqueue('a');
    expect(receipt.server).toBe(proxy.address);
    expect(await admin({ tls }).job(`${receipt.id}@${receipt.server}`)).toMatchObject({ name: 'a' });
    expect(await producer({ tls }).cancel(receipt)).toBe(true);

    await consumer({ tls })
      .job('a', () => 7)
      .start();
    expect(await firstValueFrom(producer({ tls }).request('a', {}))).toBe(7);
  });

  it('carry a burst of large and small jobs whole', async () => {
    const { proxy, tls, producer } = await setUp();
    const sent = Array.from({ length: 1000 }, (_, n) => `${n}é`.repeat(n % 10 ? 1 : 10_000));
    await producer({ tls }).enqueueAll(sent.map((text) => ({ name: 'a', args: { text } })));
    const got: string[] = [];
    const consumer = clientsOf({ address: await downAddress() }).consumer<{ a: { text: string } }>({
      tls,
      concurrency: 300,
    });
    await consumer.job('a', ({ text }) => void got.push(text)).drain({ servers: proxy.address });
    expect(got.sort()).toEqual(sent.sort());
  });

  it('reserve as a stream, and listen', async () => {
    const { tls, options, producer } = await setUp();
    const heard = firstValueFrom(await listen('placed', { ...options, tls }));
    await producer({ tls }).publish('placed', { id: 1 });
    expect(await heard).toEqual({ id: 1 });
    await producer({ tls }).enqueue('a');
    const outcomes = reserves({ ...options, tls, tubes: ['a'] }).pipe(mergeMap((job) => runJob(job, noop)));
    expect(await firstValueFrom(outcomes)).toMatchObject({ status: 'completed' });
  });

  it("serve the NestJS module's producer", async () => {
    const { proxy, tls, options } = await setUp();
    const app = await Test.createTestingModule({ imports: [SignalstalkModule.forRoot({ ...options, tls })] }).compile();
    onTestFinished(() => app.close());
    expect(await app.get<Producer>(Producer).enqueue('a')).toMatchObject({ server: proxy.address });
  });

  it('connect again once stunnel is back', async () => {
    const { proxy, tls, producer, consumer, logged } = await setUp();
    const [sender, worker] = [producer({ tls }), consumer({ tls }).job('a', noop)];
    await Promise.all([worker.start(), sender.enqueue('other')]);
    await proxy.kill();
    await expect.poll(() => logged.join()).toContain(proxy.address);
    await proxy.start();
    const outcomes = nextOutcomes(worker, 1, 'completed');
    await sender.enqueue('a');
    expect(await outcomes).toHaveLength(1);
  });

  it('fail over from a frozen stunnel, in a pool that also has a plain server', async () => {
    const [{ proxy, tls }, plain] = [await setUp(), await embeddedServer()];
    const producer = clientsOf(proxy, plain).producer({ tls, timeoutMs: undefined });
    await expect.poll(async () => (await producer.enqueue('a')).server).toBe(proxy.address);
    await proxy.freeze();
    // Each goes to a server at random.
    for (let count = 0; count < 20; count++) expect((await producer.enqueue('a')).server).toBe(plain.address);
  });
});

describe("the server's certificate", needs('stunnel'), () => {
  it.each([
    ['expired', 'has expired'],
    ['early', 'is not valid yet'],
    ['elsewhere', 'is for another host'],
    ['stranger', 'is from an unknown authority'],
  ] as const)('is refused if it is "%s", whatever the environment says', async (name, problem) => {
    vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
    const warnings = vi.spyOn(process, 'emitWarning').mockImplementation(noop);
    onTestFinished(() => {
      vi.unstubAllEnvs();
      warnings.mockRestore();
    });
    const proxy = await stunnel(await embeddedServer(), name);
    expect(await problemOf(proxy, tlsOf())).toContain(`${proxy.address}: the server's certificate ${problem}`);
  });

  it("is checked against Node's authorities if there is no tls option", async () => {
    expect(await problemOf(await stunnel(await embeddedServer()))).toContain('from an unknown authority');
  });

  it('must have the servername, in place of the host', async () => {
    const server = await embeddedServer();
    const [here, elsewhere] = [await stunnel(server), await stunnel(server, 'elsewhere')];
    expect(await problemOf(elsewhere, { ...tlsOf(), servername: 'queue.example' })).toBeUndefined();
    expect(await problemOf(here, { ...tlsOf(), servername: 'queue.example' })).toContain('for another host');
    expect(await problemOf(here, { ...tlsOf(), servername: '127.0.0.2' })).toContain('for another host');
  });

  it('passes before a byte is sent', async () => {
    const { cert, key } = paths('elsewhere');
    let received = '';
    const server = createTlsServer({ cert: readFileSync(cert), key: readFileSync(key) }, (socket) =>
      socket.on('error', noop).on('data', (bytes) => ((received += String(bytes)), socket.destroy())),
    );
    const closed = new Promise((resolve) => server.once('connection', (socket: Socket) => socket.on('close', resolve)));
    await problemOf(await listening(server), tlsOf());
    await closed;
    expect(received).toBe('');
  });
});

describe.each(['TLSv1.3', 'TLSv1.2'])('a client certificate under %s', needs('stunnel'), (version) => {
  it('is named as missing, expired, from a stranger or refused', async () => {
    const proxy = await stunnel(await embeddedServer(), 'good', `sslVersionMax = ${version}`);
    expect(await problemOf(proxy, tlsOf())).toBeUndefined();
    expect(await problemOf(proxy, { ca: tlsOf().ca })).toMatch(/client certificate(, and none was given| is missing)/);
    expect(await problemOf(proxy, tlsOf('expired'))).toContain('client certificate, which has expired');
    expect(await problemOf(proxy, tlsOf('stranger'))).toContain('client certificate, which is from an authority');
    expect(await problemOf(proxy, tlsOf('early'))).toContain('refused the client certificate');
  });
});

describe('the wrong kind of server', () => {
  it('is named if it answers a handshake in plain text', async () => {
    const peer = await listening(createServer((socket) => socket.on('error', noop).resume().write('BAD_FORMAT\r\n')));
    expect(await problemOf(peer)).toContain('the server does not speak TLS');
  });

  it('is given up on if it never ends the handshake', async () => {
    const peer = await listening(createServer((socket) => socket.on('error', noop).resume()));
    // On a busy machine, the time may run out before it has connected.
    await expect.poll(() => problemOf(peer, undefined, 100)).toContain('no answer for 100 ms to the TLS handshake');
  });

  it('is suspected if stunnel hangs up with no reason', needs('stunnel'), async () => {
    const proxy = await stunnel({ address: await downAddress() });
    expect(await problemOf({ address: `127.0.0.1:${proxy.port}` })).toContain('if it speaks TLS, write tls://');
    expect(await problemOf(proxy, tlsOf())).toContain('the proxy may not reach its beanstalkd');
  });
});

describe('an outbox behind stunnel', needs('stunnel'), () => {
  async function sent() {
    const { server, proxy, tls } = await setUp();
    const context = await outboxOn(connectSqlite(), proxy);
    const outbox = context.another({ tls });
    await outbox.start();
    await outbox.enqueue('job', {}, { id: 'a' });
    await context.reaches('a', 'sent');
    return { ...context, outbox, server, proxy, tls };
  }

  it('relays a job, and hears how it ended', async () => {
    const { consumer, tls, reaches } = await sent();
    await consumer({ tls }).job('job', noop).start();
    await reaches('a', 'completed');
  });

  it.each([
    ['with its certificate, until the beanstalkd is gone', true],
    ['with no certificate, until stunnel is gone', false],
  ])('leaves the jobs of an unlisted server alone: %s', async (_title, hasTls) => {
    const { outbox, another, server, proxy, tls, logged, consumer, reaches } = await sent();
    await outbox.stop();
    const servers = (await embeddedServer()).address;
    await another({ servers, tls: hasTls ? tls : undefined }).start();
    await expect.poll(() => logged.join()).toContain(`has jobs on ${proxy.address}, which is not in servers`);
    await (hasTls ? server.close() : proxy.kill());
    await consumer({ servers }).job('job', noop).start();
    await reaches('a', 'completed');
  });
});
