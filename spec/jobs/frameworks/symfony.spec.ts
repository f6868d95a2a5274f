import { phpObject, symfonyCodec, symfonyPhpCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, embeddedServer, onBothServers, type StartServer } from '../../support/queues.js';
import { needs } from '../../support/tiers.js';
import { drain, fail, inApp, received } from './support.js';

const tube = 'default';
const note = 'Zoë 🎉 "a";\\0';
const REPORT = 'work(1, fn ($order) => report([$order->getNote(), $order->getAddress()?->city, $order->items]));';

async function setUp(serializer: string, start: StartServer = embeddedServer) {
  const server = await start();
  return { clients: clientsOf(server), symfony: (code: string) => inApp('symfony', code, server.address, serializer) };
}

describe('Symfony Messenger', needs('symfony'), () => {
  describe.each([
    ['json', symfonyCodec],
    ['php', symfonyPhpCodec],
  ])('with its %s serializer', (serializer, codec) => {
    onBothServers('messages', (start) => {
      it('arrive in Node', async () => {
        const { clients, symfony } = await setUp(serializer, start);
        await symfony(`$bus->dispatch(new App\\Order('${note}', new App\\Address('Zürich'), [['id' => PHP_INT_MAX]]));
          $bus->dispatch(new App\\Ping);`);
        expect(await received(clients, symfonyCodec, 'App\\Order', 'App\\Ping')).toEqual([
          ['App\\Order', { note, address: { city: 'Zürich' }, items: [{ id: 2n ** 63n - 1n }] }],
          ['App\\Ping', {}],
        ]);
      });

      it('run in Symfony, which ignores the headers', async () => {
        const { clients, symfony } = await setUp(serializer, start);
        const args = { note, address: phpObject('App\\Address', { city: 'Zürich' }), items: [{ é: "'\0" }] };
        const producer = clients.producer({ codec });
        await producer.enqueue('App\\Order', args, { tube, attempts: 2 });
        await producer.enqueue('App\\Ping', {}, { tube });
        expect(await symfony(`${REPORT} work(1, fn ($message) => report($message::class));`)).toEqual([
          [note, 'Zürich', args.items],
          'App\\Ping',
        ]);
      });
    });

    it("counts Symfony's own retries as attempts", async () => {
      const { clients, symfony } = await setUp(serializer);
      await symfony("$bus->dispatch(new App\\Ping); work(2, fn () => throw new Exception('on purpose'));");
      const attempts: number[] = [];
      const backoff = (attempt: number) => (attempts.push(attempt), 0);
      const outcomes = await drain(clients, { codec, attempts: 4, backoff }, { 'App\\Ping': fail });
      expect([outcomes.map(({ status }) => status), attempts]).toEqual([['retrying', 'failed'], [3]]);
    });

    it('runs a message that Node had no handler for, once it is retried', async () => {
      const { clients, symfony } = await setUp(serializer);
      await symfony("$bus->dispatch(new App\\Order('é'));");
      const outcomes = await drain(clients, { codec, attempts: 1 }, { 'App\\Ping': () => undefined });
      expect(outcomes).toMatchObject([{ status: 'failed', error: { code: 'UNKNOWN_JOB' } }]);
      await clients.admin({ codec }).retry({ tube });
      expect(await symfony(REPORT)).toEqual([['é', null, []]]);
    });
  });

  it('exchanges bytes that are no text', async () => {
    const { clients, symfony } = await setUp('php');
    const bytes = Buffer.from([0xff, 0, 0x5c]);
    await symfony("$bus->dispatch(new App\\Order(hex2bin('ff005c')));");
    expect(await received(clients, symfonyCodec, 'App\\Order')).toMatchObject([['App\\Order', { note: bytes }]]);
    await clients.producer({ codec: symfonyPhpCodec }).enqueue('App\\Order', { note: bytes }, { tube });
    expect(await symfony('work(1, fn ($order) => report(bin2hex($order->getNote())));')).toEqual(['ff005c']);
  });
});
