import { describe, expect, it, vi } from 'vitest';
import { BRIEFLY, clientsOf, nextOutcomes, outcomesOf } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { countsOn, proxiedServer, range } from './support.js';

describe('replies that come a few bytes at a time', () => {
  it.each([1, 7])('are read whole, at %i bytes a piece', async (size) => {
    const { proxy } = await proxiedServer();
    proxy.onReply = (bytes, passage) => passage.trickle(bytes, size);
    const clients = clientsOf(proxy);
    const texts = ['', 'é😀', 'DELETED\r\nRESERVED 9 2\r\n'];
    const codec = {
      encode: (_name: string, args: unknown) => args as string,
      decode: (body: Uint8Array) => ({ name: 'echo', args: Buffer.from(body).toString() }),
    };
    const consumer = clients.consumer({ codec, concurrency: 3 }).job('echo', (args) => args);
    const outcomes = nextOutcomes(consumer, 3);

    await clients.producer({ codec }).enqueueAll(texts.map((args) => ({ name: 'echo', args })));
    await consumer.start();

    expect(await outcomes).toMatchObject(texts.map((result) => ({ status: 'completed', result })));
    expect(clients.logged).toEqual([]);
  });
});

describe('a server that is short of memory', () => {
  it('is given a new job again if it buries it', async () => {
    const { server, proxy } = await proxiedServer();
    proxy.onceOnReply(/INSERTED/, (bytes, passage) => passage.toClient(bytes.replace('INSERTED', 'BURIED')));
    const clients = clientsOf(proxy);

    expect(await clients.producer().enqueue('mail')).toMatchObject({ id: 2 });

    expect(await countsOn(server, 'mail')).toMatchObject({ ready: 1 });
    expect(clients.logged).toEqual([expect.stringContaining('OUT_OF_MEMORY')]);
  });

  it('is passed over when it refuses a put', async () => {
    const { proxy } = await proxiedServer();
    const live = await serverProcess();
    // A put that the server never sees, in place of which it answers a command that it does not know.
    proxy.onRequest = (bytes, passage) => passage.toServer(bytes.replaceAll(/put .*\r\n.*\r\n/g, 'refuse\r\n'));
    proxy.onReply = (bytes, passage) => passage.toClient(bytes.replaceAll('UNKNOWN_COMMAND', 'OUT_OF_MEMORY'));
    const clients = clientsOf(proxy, live);
    const producer = clients.producer();

    for (const n of range(60)) await producer.enqueue('mail', n);

    expect(await countsOn(live, 'mail')).toMatchObject({ ready: 60 });
    expect(clients.logged).toEqual([expect.stringContaining('OUT_OF_MEMORY')]);
  });

  it('keeps no job buried that was released', async () => {
    const { proxy } = await proxiedServer();
    proxy.onceOnRequest(/release 1 /, (bytes, passage) =>
      passage.toServer(bytes.replace(/release (1 \d+) 60/, 'bury $1')),
    );
    const clients = clientsOf(proxy);
    const consumer = clients
      .consumer({ backoff: 60 })
      .job('mail', vi.fn().mockRejectedValueOnce(new Error('No luck.')));
    const outcomes = nextOutcomes(consumer, 2);
    await clients.producer().enqueue('mail');

    await consumer.start();

    expect(await outcomes).toMatchObject([{ status: 'retrying' }, { status: 'completed' }]);
  });

  it('still buries a job whose reason it cannot store, and the reason goes to the log', async () => {
    const { server, proxy } = await proxiedServer();
    await clientsOf(server).producer().enqueue('mail');
    proxy.onceOnReply(/INSERTED/, (bytes, passage) => passage.toClient(bytes.replace(/INSERTED \d+/, 'OUT_OF_MEMORY')));
    const clients = clientsOf(proxy);
    const consumer = clients.consumer({ attempts: 1 }).job('mail', () => Promise.reject(new Error('No luck.')));
    const outcomes = outcomesOf(consumer);

    await consumer.drain();

    expect(outcomes).toMatchObject([{ status: 'failed' }]);
    expect(await countsOn(server, 'mail')).toMatchObject({ buried: 1 });
    expect(clients.logged).toEqual([
      expect.stringMatching(/OUT_OF_MEMORY.*No luck\./),
      expect.stringContaining('failed. No luck.'),
    ]);
  });

  it('may refuse a reserve: the consumer logs it once, and goes on when it can', async () => {
    const { server, proxy } = await proxiedServer();
    let refusals = 0;
    proxy.onRequest = (bytes, passage) => {
      if (bytes.startsWith('reserve') && refusals++ < 3) passage.toClient('OUT_OF_MEMORY\r\n');
      else passage.toServer(bytes);
    };
    await clientsOf(server).producer().enqueue('mail');
    const clients = clientsOf(proxy);
    const consumer = clients.consumer().job('mail', () => 'sent');
    const outcomes = nextOutcomes(consumer, 1);

    await consumer.start();

    expect(await outcomes).toMatchObject([{ status: 'completed' }]);
    expect(clients.logged).toEqual([expect.stringContaining('OUT_OF_MEMORY')]);
  });
});

describe('a peer that is not beanstalkd', () => {
  it.each([
    ['a web server', 'HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n'],
    ['Redis', "-ERR unknown command 'stats'\r\n"],
    ['memcached', 'STAT pid 1\r\nSTAT uptime 2\r\nEND\r\n'],
    ['a line that never ends', 'A'.repeat(1000)],
    ['a body of an impossible size', 'OK 99999999999\r\n'],
    ['a body that is longer than it said', 'OK 2\r\nabcd'],
  ])('gets no job, and is named as such: %s', async (_peer, answer) => {
    const { proxy } = await proxiedServer();
    proxy.onRequest = (_bytes, passage) => passage.toClient(answer);
    const clients = clientsOf(proxy);
    const problem = `${proxy.address}: it does not speak the beanstalk protocol`;

    const consumer = clients.consumer().job('mail', () => undefined);
    await consumer.start();
    expect(clients.logged).toEqual([expect.stringContaining(problem)]);

    await expect(clients.producer(BRIEFLY).enqueue('mail')).rejects.toThrow(problem);
    await expect(clients.admin().failed()).rejects.toThrow(problem);
    expect(proxy.passages.map(({ sent }) => sent).join()).not.toContain('put ');
  });
});
