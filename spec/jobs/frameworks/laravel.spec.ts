import { lastValueFrom } from 'rxjs';
import { laravelCodec as codec, phpClassOf, phpEnum, phpObject } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, embeddedServer, onBothServers, type StartServer } from '../../support/queues.js';
import { needs } from '../../support/tiers.js';
import { drain, fail, inApp, received } from './support.js';

const tube = 'default';
const TEXT = 'Zoë 🎉 "a";\\0';

async function setUp(start: StartServer = embeddedServer) {
  const server = await start();
  const clients = clientsOf(server);
  const laravel = (code: string) => inApp('laravel', code, server.address);
  return { clients, laravel, producer: clients.producer({ codec }), admin: clients.admin({ codec }) };
}

describe('Laravel', needs('laravel'), () => {
  onBothServers('class jobs', (start) => {
    it('arrive in Node as their properties, without those of Queueable', async () => {
      const { clients, laravel } = await setUp(start);
      await laravel(`$bus->dispatch((new App\\Invoice('${TEXT}', new App\\Address('Zürich', ['é', [1 => 1.5]]), PHP_INT_MAX))
        ->onQueue('default')->afterCommit());`);
      const args = { to: TEXT, address: { city: 'Zürich', lines: ['é', { 1: 1.5 }] }, total: 2n ** 63n - 1n };
      expect(await received(clients, codec, 'App\\Invoice')).toEqual([['App\\Invoice', args]]);
    });

    it('run in Laravel with their public, protected and private properties', async () => {
      const { producer, laravel } = await setUp(start);
      const address = { city: 'Zürich', lines: ['é', { floor: 1.5 }] };
      await producer.enqueue('App\\Invoice', { to: TEXT, address, total: 12 }, { tube });
      await producer.enqueue('App\\Plain', { to: TEXT, tags: ['é'], secret: 7, inherited: 'set' }, { tube });
      expect(await laravel('work();')).toEqual([
        [TEXT, address, 12],
        [TEXT, ['é'], 7, 'set'],
      ]);
    });
  });

  it('gives typed properties their objects and enums', async () => {
    const { producer, laravel } = await setUp();
    const address = phpObject('App\\Address', { city: 'Zürich', lines: ['é'] });
    const due = phpObject('DateTime', { date: '2030-01-02 03:04:05.000000', timezone_type: 3, timezone: 'UTC' });
    await producer.enqueue('App\\Typed', { address, status: phpEnum('App\\Status', 'Paid'), due }, { tube });
    expect(await laravel('work();')).toEqual([[['Zürich', ['é']], 'paid', '2030-01-02T03:04:05+00:00']]);
  });

  it("keeps a user's text as text", async () => {
    const { producer, laravel } = await setUp();
    const to = '";s:1:"x";O:8:"stdClass":0:{}';
    const address = JSON.parse('{"className":"App\\\\Address","__proto__":{"a":1},"\\u0000*\\u0000a":1}') as unknown;
    await producer.enqueue('App\\Invoice', { to, address, total: 'O:8:"stdClass":0:{}' }, { tube });
    const code = `$job = unserialize($queue->pop()->payload()['data']['command']);
      report(array_values(array_map('gettype', array_filter((array) $job)))); $job->handle();`;
    expect(await laravel(code)).toEqual([
      ['string', 'array', 'string'],
      [to, address, 'O:8:"stdClass":0:{}'],
    ]);
  });

  it("reads models, dates, enums and a parent's private properties", async () => {
    const { clients, laravel } = await setUp();
    await laravel(`$due = Carbon\\Carbon::parse('2030-07-01 12:00:00.25', 'Europe/Paris');
      $queue->push(new App\\Invoice(new App\\User(['id' => 7]), $due, App\\Status::Paid));
      $queue->push(new App\\Plain('a', [], 1, 30));`);
    const to = { class: 'App\\User', id: 7, relations: [], connection: null };
    const plain = { 'App\\Base::secret': 'parent', inherited: 'kept', to: 'a', tags: [], secret: 1, delay: 30 };
    expect(await received(clients, codec, 'App\\Invoice', 'App\\Plain')).toEqual([
      ['App\\Invoice', { to, address: '2030-07-01T12:00:00.250000+02:00', total: 'Paid' }],
      ['App\\Plain', plain],
    ]);
  });

  it('exchanges string jobs', async () => {
    const { clients, producer, laravel } = await setUp();
    const data = { to: 'Zoë', nested: { list: [1] } };
    await laravel(`foreach (['', '@handle', '@cancel'] as $method) {
      $queue->push("App\\\\Mailer$method", ['to' => 'Zoë', 'nested' => ['list' => [1]]]); }`);
    expect(await received(clients, codec, 'App\\Mailer', 'App\\Mailer@cancel')).toEqual([
      ['App\\Mailer', data],
      ['App\\Mailer', data],
      ['App\\Mailer@cancel', data],
    ]);
    const methods = ['fire', 'handle', 'cancel'];
    for (const method of methods) await producer.enqueue(`App\\Mailer@${method}`, data, { tube });
    expect(await laravel('work();')).toEqual(methods.map((method) => [method, data]));
  });

  it("names a listener, a mailable and a notification by the application's class", async () => {
    const { clients, laravel } = await setUp();
    await laravel(`$events->listen(App\\Address::class, App\\Listener::class);
      $events->dispatch(new App\\Address('Zürich'));
      $queue->push(new Illuminate\\Mail\\SendQueuedMailable(new App\\Welcome));
      $queue->push(new Illuminate\\Notifications\\SendQueuedNotifications(new App\\User(['id' => 7]), new App\\Paid));`);
    const jobs = await received(clients, codec, 'App\\Listener', 'App\\Welcome', 'App\\Paid');
    expect(jobs).toMatchObject([
      ['App\\Listener', { method: 'handle', data: [{ city: 'Zürich' }] }],
      ['App\\Welcome', { mailable: { name: 'Zoë' } }],
      ['App\\Paid', { notification: { amount: 5 }, notifiables: { id: [7] } }],
    ]);
    expect(phpClassOf((jobs as [string, { data: unknown[] }][])[0]![1].data[0])).toBe('App\\Address');
  });

  it.each([
    ['(new App\\Invoice)->chain([new App\\Invoice])', 'App\\Invoice is part of a chain'],
    ["(new App\\Invoice)->withBatchId('9b1deb4d-3b7d-4bad-9bdd-2b0d7b3dcb6d')", 'App\\Invoice is part of a batch'],
    ['(new App\\Invoice)->through([new stdClass])', 'App\\Invoice was dispatched with middleware'],
    ['new App\\Secret', 'App\\Secret is encrypted'],
    ['closure()', 'it is a PHP closure'],
  ])('buries %s with the reason', async (job, reason) => {
    const { clients, admin, laravel } = await setUp();
    await laravel(`$queue->push(${job});`);
    await drain(clients, { codec, attempts: 1 }, { 'App\\Invoice': fail, 'App\\Secret': fail });
    const messages = (await admin.failed()).jobs.map(({ error }) => error.message);
    expect(messages).toEqual([expect.stringContaining(`${reason}, so only a Laravel worker can run it`)]);
  });

  it('runs a job that a handler has passed on, with all that reading leaves out', async () => {
    const { clients, producer, laravel } = await setUp();
    await laravel(`$queue->push(new App\\Typed(new App\\Address('é'), App\\Status::Paid, new DateTime('@0')));`);
    await drain(clients, { codec }, { 'App\\Typed': (args) => producer.enqueue('App\\Typed', args, { tube: 'back' }) });
    expect(await laravel("work('back');")).toEqual([[['é', []], 'paid', '1970-01-01T00:00:00+00:00']]);
  });

  it('runs a request, which then ends with an error', async () => {
    const { clients, producer, laravel } = await setUp();
    const answer = lastValueFrom(producer.request('App\\Invoice', { to: 'é' }, { tube })).catch(
      (error: unknown) => error,
    );
    const wire = await clients.wire();
    await expect.poll(() => wire.counts(tube)).toMatchObject({ ready: 1 });
    expect(await laravel('work();')).toEqual([['é', null, null]]);
    expect(await answer).toMatchObject({ code: 'NO_ANSWER' });
  });

  describe('retry limits', () => {
    /** The delay of each retry of a job that always throws, up to 8. */
    async function delaysOf(settings: string) {
      const { clients, laravel } = await setUp();
      await laravel(`$queue->push(new App\\Flaky(${settings}));`);
      const wire = await clients.wire();
      const delays: number[] = [];
      while (delays.length < 8) {
        const [outcome] = await drain(clients, { codec, attempts: 2, backoff: 99 }, { 'App\\Flaky': fail });
        if (outcome?.status !== 'retrying') break;
        delays.push(outcome.delay);
        // A bare kick would pass for a hand-back.
        for (const command of ['reserve-job 1', 'release 1 0 1', 'kick-job 1']) await wire.send(command);
      }
      return delays;
    }

    it.each([
      ['', [99]],
      ['tries: 1', []],
      ["tries: '3', backoff: 70", [70, 70]],
      ['tries: 5, backoff: [10, 50, 100]', [10, 50, 100, 100]],
      ['tries: 0', Array<number>(8).fill(99)],
      ['tries: 9, maxExceptions: 3', [99, 99]],
      ['tries: 1, backoff: [10, 20, 4000], retryUntil: time() + 3600', [10, 20]],
      ['tries: 9, retryUntil: time() - 1', []],
    ])('of Flaky(%s) hold in Node', async (settings, delays) => {
      expect(await delaysOf(settings)).toEqual(delays);
    });

    it('from Node hold in Laravel', async () => {
      const { clients, producer, laravel } = await setUp();
      const { id } = await producer.enqueue('App\\Flaky', {}, { tube, attempts: 2, backoff: 69.5 });
      expect(await laravel('work();')).toEqual([]);
      const wire = await clients.wire();
      expect(await wire.stats(`stats-job ${id}`)).toMatchObject({ state: 'delayed', delay: '70' });
      await wire.send(`kick-job ${id}`);
      expect(await laravel('work(tries: 9);')).toEqual([{ failed: 'on purpose' }]);
    });
  });

  it('moves a job to a tube of its own, and back', async () => {
    const { clients, laravel } = await setUp();
    const dispatch = `$bus->dispatch((new App\\Invoice('moved'))->onQueue('invoices'));`;
    await laravel(`${dispatch} $bus->dispatch(new App\\Invoice('stays'));`);
    const ran: unknown[] = [];
    const consumer = clients.consumer<{ 'App\\Invoice': { to: string } }>({ codec });
    await consumer.job('App\\Invoice', ({ to }) => ran.push(to), { tube: 'invoices' }).drain();
    expect(ran).toEqual(['moved']);
    expect(await laravel(`${dispatch} work(); work('invoices');`)).toEqual([
      ['stays', null, null],
      ['moved', null, null],
    ]);
  });
});
