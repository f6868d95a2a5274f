import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { firstValueFrom, NEVER, of } from 'rxjs';
import {
  backburnerCodec,
  enqueueTo,
  laravelCodec as codec,
  phpEnum,
  phpObject,
  symfonyCodec,
  symfonyPhpCodec,
} from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { clientsOf, embeddedServer, gate, outcomesOf } from '../../support/queues.js';
import { needs } from '../../support/tiers.js';
import { classJob, decode, drain, fail, inApp, readProperty } from './support.js';

const stored = (name: string) => readFileSync(new URL(`fixtures/stored/${name}.json`, import.meta.url), 'utf8');

/** A server with Laravel's job `A` in `default`. */
async function withJob(fields?: object, command = 'O:1:"A":0:{}') {
  const clients = clientsOf(await embeddedServer());
  const wire = await clients.wire();
  await wire.put('default', classJob(command, { displayName: 'A', ...fields }));
  return { clients, wire };
}

/** A worker fails `A` that many times, starts it again, and stops. */
async function handBack(clients: ReturnType<typeof clientsOf>, failures = 0) {
  const begun = gate();
  const consumer = clients.consumer({ codec, backoff: 0 });
  await consumer.job('A', (_, job) => (job.attempt <= failures ? fail() : (begun.open(), NEVER))).start();
  await begun;
  await consumer.stop({ graceMs: 0 });
}

async function withLaravel(code: string) {
  const server = await embeddedServer();
  const laravel = (code: string) => inApp('laravel', code, server.address);
  await laravel(code);
  return { clients: clientsOf(server), laravel };
}

describe("a framework's defaults", () => {
  it.each([
    [codec, { tube: 'default', pri: '1024', ttr: '60' }],
    [symfonyCodec, { tube: 'default', pri: '1024', ttr: '90' }],
    [symfonyPhpCodec, { tube: 'default', pri: '1024', ttr: '90' }],
    [backburnerCodec, { tube: 'backburner.worker.queue.backburner-jobs', pri: '65536', ttr: '120' }],
  ])('apply to jobs and handlers, %#', async (codec, expected) => {
    const clients = clientsOf(await embeddedServer());
    const producer = clients.producer({ codec });
    await producer.enqueue('Digest');
    await firstValueFrom(of({}).pipe(enqueueTo(producer, 'App\\Digest')));
    const wire = await clients.wire();
    for (const id of [1, 2]) expect(await wire.stats(`stats-job ${id}`)).toMatchObject(expected);

    const consumer = clients
      .consumer({ codec })
      .job('Digest', () => 1)
      .job('App\\Digest', () => 2);
    const outcomes = outcomesOf(consumer);
    await consumer.drain();
    expect(outcomes).toMatchObject([{ result: 1 }, { result: 2 }]);
  });

  it("give way to a producer's options", async () => {
    const clients = clientsOf(await embeddedServer());
    await clients.producer({ codec, pri: 5 }).enqueue('A', {}, { tube: 'other', ttr: 7 });
    expect(await (await clients.wire()).stats('stats-job 1')).toMatchObject({ tube: 'other', pri: '5', ttr: '7' });
  });

  it("are not the default codec's, which asks for a tube beside a class's name", async () => {
    const clients = clientsOf(await embeddedServer());
    const reason = 'is a class, which cannot be the name of a tube';
    await expect(clients.producer().enqueue('App\\Digest')).rejects.toThrow(reason);
    expect(() => clients.consumer().job('App\\Digest', () => 7)).toThrow(reason);
  });

  it('cannot move a handler after it was added', async () => {
    const consumer = clientsOf(await embeddedServer())
      .consumer()
      .job('Digest', () => undefined);
    await expect(consumer.drain({ codec })).rejects.toThrow(/"Digest".*tube/);
  });
});

describe("Laravel's limits", () => {
  const statuses = async (fields: object, options = {}) =>
    (await drain((await withJob(fields)).clients, { codec, backoff: 0, ...options }, { A: fail })).map(
      ({ status }) => status,
    );

  it('are one attempt, unless the job or the consumer has more', async () => {
    expect(await statuses({})).toEqual(['failed']);
    expect(await statuses({ maxExceptions: 3 })).toEqual(['failed']);
    expect(await statuses({ maxExceptions: 2 }, { attempts: 5 })).toEqual(['retrying', 'failed']);
    expect(await statuses({ maxTries: 2 })).toEqual(['retrying', 'failed']);
  });

  it('fail a job unrun once retryUntil has passed', async () => {
    const { clients } = await withJob({ retryUntil: Math.floor(Date.now() / 1000) - 1 });
    const outcomes = await drain(clients, { codec }, { A: () => 'ran' });
    expect(outcomes).toMatchObject([
      { status: 'failed', error: { message: expect.stringContaining('retryUntil') as unknown } },
    ]);
  });

  it.each([
    [false, 'retrying'],
    [true, 'failed'],
  ])('end an attempt at timeout, with failOnTimeout %s', async (failOnTimeout, status) => {
    const { clients } = await withJob({ timeout: 0.05, failOnTimeout, maxTries: 2 });
    const outcomes = await drain(clients, { codec, backoff: 60 }, { A: () => NEVER });
    expect(outcomes).toMatchObject([{ status, error: { code: 'JOB_TIMEOUT', limitMs: 50 } }]);
  });
});

describe('a job that only Laravel can run', () => {
  it.each([
    ['(new App\\Invoice(1))->chain([new App\\Invoice(2)])', 'App\\Invoice', [1, 2]],
    ['new App\\Invoice(1)', 'App\\Other', [1]],
  ])('goes back with its one try: %s', needs('laravel'), async (job, handled, ran) => {
    const { clients, laravel } = await withLaravel(`$queue->push(${job});`);
    const outcomes = await drain(clients, { codec, backoff: 60 }, { [handled]: fail });
    expect(outcomes).toMatchObject([{ status: 'retrying', delay: 60 }]);
    await (await clients.wire()).send('kick 1');
    const code = `$app->bind(Illuminate\\Contracts\\Bus\\QueueingDispatcher::class, fn () => $bus);
      eval('function dispatch($job) { global $queue; $queue->push($job); }'); work();`;
    expect(await laravel(code)).toEqual(ran.map((to) => [to, null, null]));
  });

  it('is buried with the reason if no Laravel worker takes it', async () => {
    const { clients } = await withJob({}, 'O:1:"A":1:{s:13:"debounceOwner";s:1:"x";}');
    const outcomes = await drain(clients, { codec, backoff: 0 }, { A: () => 'ran' });
    expect(outcomes.map(({ status }) => status)).toEqual([...Array<string>(19).fill('retrying'), 'failed']);
    expect((await clients.admin({ codec }).failed()).jobs[0]?.error.message).toMatch('A is debounced');

    await clients.admin().retry({ all: true });
    expect(await drain(clients, { codec, backoff: 0 }, { A: () => 'ran' })).toHaveLength(20);
  });

  it("waits by the consumer's backoff, since its own is for failures", async () => {
    const outcomes = await drain((await withJob({ backoff: '0' })).clients, { codec, backoff: 60 }, { Other: fail });
    expect(outcomes).toMatchObject([{ status: 'retrying', delay: 60 }]);
  });

  it('goes on from the count in passes-v1', async () => {
    const clients = clientsOf(await embeddedServer());
    await (await clients.wire()).put('default', stored('passes-v1'));
    const outcomes = await drain(clients, { codec, backoff: 0 }, { Other: () => undefined });
    expect(outcomes.map(({ status }) => status)).toEqual(['retrying', 'failed']);
  });
});

describe('a Laravel job keeps its one try', needs('laravel'), () => {
  it('when a worker that stops hands it back', async () => {
    const { clients, laravel } = await withLaravel("$queue->push(new App\\Invoice('Zoë'));");
    const begun = gate();
    const consumer = clients.consumer({ codec }).job('App\\Invoice', () => (begun.open(), NEVER));
    await consumer.start();
    await begun;
    await consumer.stop({ graceMs: 0 });
    expect(await laravel('work();')).toEqual([['Zoë', null, null]]);
  });

  it('when it has failed in Node and is retried', async () => {
    const { clients, laravel } = await withLaravel("$queue->push(new App\\Invoice('Zoë'));");
    await drain(clients, { codec }, { 'App\\Invoice': fail });
    await clients.admin().retry({ all: true });
    expect(await laravel('work();')).toEqual([['Zoë', null, null]]);
  });
});

describe('a Laravel job keeps its id', () => {
  it('while it waits for a place in a pool', async () => {
    const [first, second] = [await embeddedServer(), await embeddedServer()];
    const begun = gate();
    const wire = await clientsOf(second).wire();
    await clientsOf(first, second)
      .consumer({ codec, concurrency: 1 })
      .job('A', () => (begun.open(), NEVER))
      .start();
    await expect.poll(() => wire.stats()).toMatchObject({ 'current-waiting': '1' });
    await clientsOf(first).producer({ codec }).enqueue('A');
    await begun;
    const producer = clientsOf(second).producer({ codec });
    const receipt = await producer.enqueue('A', {}, { ttr: 3 });
    // A job that is kept is touched, and so is one that is handed back.
    await expect.poll(async () => Number((await wire.stats())!['cmd-touch'])).toBeGreaterThan(0);
    expect([await producer.cancel(receipt), await wire.stats()]).toMatchObject([true, { 'total-jobs': '1' }]);
  });

  it('if it is a tick, which its schedule knows by that', async () => {
    const { clients, wire } = await withJob({ signalstalk: { version: 1, scheduledAt: 1 } });
    await handBack(clients);
    expect(await wire.stats('stats-job 1')).toMatchObject({ state: 'ready' });
  });
});

it('counts the attempts of a Laravel job over a hand-back', async () => {
  const { clients } = await withJob({ maxTries: '3' });
  await handBack(clients, 1);
  expect(await drain(clients, { codec, backoff: 0 }, { A: fail })).toHaveLength(2);
});

it("takes a batchId that is no batch's for the job's own", () => {
  const { args } = decode(codec, classJob('O:1:"A":1:{s:7:"batchId";i:42;}'));
  expect([args, decode(codec, codec.encode('A', { batchId: 'b7' })).args]).toEqual([
    { batchId: 42 },
    { batchId: 'b7' },
  ]);
});

it.each([
  ['is signed', { body: '{}', headers: { type: 'A', 'Body-Sign': 'abc', 'Sign-Algo': 'sha256' } }],
  [
    'has a DeduplicateStamp',
    {
      body: '{}',
      headers: { type: 'A', 'X-Message-Stamp-Symfony\\Component\\Messenger\\Stamp\\DeduplicateStamp': '[{}]' },
    },
  ],
  [
    'has a DeduplicateStamp',
    {
      body: (JSON.parse(stored('symfony-php')) as { body: string }).body.replaceAll(
        /:49:(\\"[\w\\]+)RedeliveryStamp/g,
        ':50:$1DeduplicateStamp',
      ),
    },
  ],
])('leaves to Symfony a message that %s', async (reason, body) => {
  const clients = clientsOf(await embeddedServer());
  await (await clients.wire()).put('default', JSON.stringify(body));
  const outcomes = await drain(clients, { codec: symfonyCodec }, { A: () => 'ran', 'App\\Order': () => 'ran' });
  expect(outcomes).toMatchObject([
    { status: 'retrying', error: { message: expect.stringContaining(reason) as unknown } },
  ]);
});

describe('the order of integer keys', () => {
  const key = fc.oneof(fc.integer({ min: -3, max: 30 }).map(String), fc.constantFrom('a', '__proto__', '07', ',"1":'));
  const keys = fc.uniqueArray(key, { minLength: 1 });

  it("is kept in PHP's serialize() and in JSON, in both directions", () => {
    fc.assert(
      fc.property(keys, (keys) => {
        const entries = keys.map((key) => `s:${key.length}:"${key}";N;`).join('');
        const read = readProperty(`a:${keys.length}:{${entries}}`) as object;
        expect(Object.keys(read)).toEqual(keys);
        for (const each of [codec, symfonyCodec]) {
          const { v } = decode(each, each.encode('Ranking', { v: read })).args as { v: object };
          expect(Object.keys(v)).toEqual(keys);
        }
        expect(
          Object.keys((decode(backburnerCodec, backburnerCodec.encode('A', [read])).args as object[])[0]!),
        ).toEqual(keys);
      }),
      { seed: 26, numRuns: 200 },
    );
  });

  it('follows changes', () => {
    const read = readProperty('a:3:{i:9;N;i:2;N;i:5;N;}') as Record<number, null>;
    delete read[2];
    read[1] = null;
    expect(JSON.stringify(read)).toBe('{"9":null,"5":null,"1":null}');
  });
});

describe('a job that is passed on', () => {
  const due = phpObject('DateTime', { date: '2030-01-02 03:04:05.000000', timezone_type: 3, timezone: 'UTC' });
  const status = phpEnum('App\\Status', 'Paid');

  describe.each([
    ['Laravel', codec],
    ['Symfony', symfonyPhpCodec],
  ])('to %s', (framework, codec) => {
    const read = (name: string, args: object) => decode(codec, codec.encode(name, args)).args as object;

    it.each([
      ['due', { due }],
      ['status', { status }],
      ['lines[].status', { lines: [{ status }] }],
    ])('is refused as a copy that has lost the type of %s', (path, args) => {
      const name = `Copied${framework}${Object.keys(args).join()}`;
      const copy = { ...read(name, args) };
      expect(() => codec.encode(name, copy)).toThrow(`args.${path} was a PHP object`);
      expect(() => codec.encode(name, { ...copy, ...args })).not.toThrow();
      expect(() => codec.encode(name, { due: 'soon', status: 'soon', lines: [{}] })).not.toThrow();
    });

    it('keeps its types through a schema', async () => {
      const clients = clientsOf(await embeddedServer());
      const producer = clients.producer({ codec });
      await producer.enqueue('Checked', { status, due, address: phpObject('App\\Address', { city: 'Zürich' }) });
      const schema = z.object({ address: z.object({ city: z.string() }), due: z.string(), status: z.string() });
      await clients
        .consumer({ codec })
        .job('Checked', (args) => producer.enqueue('Checked', args, { tube: 'back' }), { schema })
        .drain();
      const { body } = await (await clients.wire()).send('peek 2');
      expect(body.toString()).toMatch(/Status:Paid.*DateTime.*Address/);
    });
  });

  it("is refused as a copy that has lost the framework's own job around it", () => {
    const { name, args } = decode(backburnerCodec, stored('active-job'));
    expect(() => backburnerCodec.encode(name, [...(args as unknown[])])).toThrow('DigestJob runs inside');
    const listener = 'O:36:"Illuminate\\Events\\CallQueuedListener":1:{s:5:"class";s:5:"Heard";}';
    const heard = decode(codec, classJob(listener));
    expect(() => codec.encode(heard.name, { ...(heard.args as object) })).toThrow('Heard runs inside');
  });
});
