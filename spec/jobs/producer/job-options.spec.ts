import { lastValueFrom, mergeMap, take } from 'rxjs';
import { type Codec, type EnqueueError, fivebeansCodec, reserves, runJob, stalkerCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import {
  BRIEFLY,
  clientsOf,
  embeddedServer,
  gate,
  nextOutcomes,
  onBothServers,
  outcomesOf,
} from '../../support/queues.js';
import { deadServer, rejectionOf } from '../faults/support.js';

const fail = () => Promise.reject(new Error('no'));
const inMs = (ms: number) => new Date(Date.now() + ms);

onBothServers('a job with a start time', (start) => {
  it('does not run before it', async () => {
    const clients = clientsOf(await start());
    const at = inMs(1300);
    const started = gate<number>();
    await clients.producer().enqueue('mail', {}, { at });
    await clients
      .consumer()
      .job('mail', () => started.open(Date.now()))
      .start();
    expect(await started).toBeGreaterThanOrEqual(at.getTime());
  });

  it("is ready at once if the time has passed, whatever the producer's delay, and has a plain body", async () => {
    const clients = clientsOf(await start());
    await clients.producer({ delay: 60 }).enqueue('mail', {}, { at: inMs(-5000) });
    const wire = await clients.wire();
    expect(await wire.counts('mail')).toMatchObject({ ready: 1 });
    expect((await wire.send('peek 1')).body.toString()).toBe('["mail",{}]');
  });
});

onBothServers("a job's own attempts and backoff", (start) => {
  it.each([1, 4])("win over the consumer's and the name's: %i", async (attempts) => {
    const clients = clientsOf(await start());
    await clients.producer().enqueue('mail', {}, { attempts, backoff: 0 });
    const consumer = clients.consumer({ attempts: 2 }).job('mail', fail, { attempts: 3, backoff: 500 });
    const outcomes = outcomesOf(consumer);
    await consumer.drain();
    expect(outcomes.map(({ status }) => status)).toEqual([...Array<string>(attempts - 1).fill('retrying'), 'failed']);
  });

  it('hold in runJob, each without the other', async () => {
    const clients = clientsOf(await start());
    await clients.producer().enqueueAll([
      { name: 'mail', backoff: 41.5 },
      { name: 'mail', attempts: Infinity },
    ]);
    const outcomes: unknown[] = [];
    await reserves({ ...clients.options, tubes: ['mail'] })
      .pipe(
        take(2),
        mergeMap((job) => runJob(job, fail, { attempts: job.id === 1 ? 2 : 1, backoff: 7 })),
      )
      .forEach((outcome) => outcomes.push(outcome));
    expect(outcomes).toMatchObject([
      { status: 'retrying', delay: 42 },
      { status: 'retrying', delay: 7 },
    ]);
  });
});

describe("a job's options", () => {
  it.each([
    ['at', { at: inMs(1000), delay: 0 }],
    ['at', { at: new Date(NaN) }],
    ['at', { at: '2030-01-01' }],
    ['at', { at: new Date('2300-01-01') }],
    ['attempts', { attempts: 0 }],
    ['attempts', { attempts: 1.5 }],
    ['backoff', { backoff: -1 }],
    ['backoff', { backoff: () => 1 }],
    ['tube', { tube: 'signalstalk.reply.mine' }],
  ])('refuse a bad %s: %o', async (field, options) => {
    const clients = clientsOf(await embeddedServer());
    const refusal = await rejectionOf(clients.producer().enqueue('mail', {}, options as never));
    expect(refusal).toMatchObject({ code: 'INVALID_INPUT', field });
    expect(await (await clients.wire()).stats()).toMatchObject({ 'total-jobs': '0' });
  });

  it('are kept by the job of an EnqueueError, which can be enqueued again', async () => {
    const options = { at: inMs(90_000), attempts: 2, backoff: 3 };
    const down = clientsOf(await deadServer()).producer(BRIEFLY);
    const { job } = (await rejectionOf(down.enqueue('mail', {}, options))) as EnqueueError;
    expect(job).toEqual({ name: 'mail', args: {}, tube: 'mail', pri: 65536, ttr: 120, ...options });

    const clients = clientsOf(await embeddedServer());
    expect(await clients.producer().enqueueAll([job])).toMatchObject([{ status: 'fulfilled' }]);
    expect(await (await clients.wire()).counts('mail')).toMatchObject({ delayed: 1 });
  });

  it('are not taken from the settings that a producer shares with a consumer', async () => {
    const clients = clientsOf(await embeddedServer());
    const settings = { attempts: 3, backoff: () => 1, ttr: 30 };
    await clients.producer(settings).enqueue('mail');
    expect((await (await clients.wire()).send('peek 1')).body.toString()).toBe('["mail",{}]');
  });

  it('cost a plain job no command beyond put, reserve, stats-job and delete', async () => {
    const proxy = await Proxy.before(await embeddedServer());
    const clients = clientsOf(proxy);
    const consumer = clients.consumer({ heartbeatMs: 60_000 }).job('mail', () => undefined);
    await consumer.start();
    const producer = clients.producer();
    await producer.enqueue('warm-up', {}, { tube: 'other' });
    await producer.enqueue('mail');
    await nextOutcomes(consumer, 1);
    for (const passage of proxy.passages) passage.sent = '';

    await Promise.all([nextOutcomes(consumer, 1), producer.enqueue('mail')]);

    const words = proxy.passages.flatMap(({ sent }) => sent.match(/^[a-z-]+/gm) ?? []);
    // The worker may open its second connection just then.
    const perJob = words.filter((word) => !['stats', 'watch', 'ignore'].includes(word));
    expect(new Set([...perJob, 'reserve-with-timeout'])).toEqual(
      new Set(['put', 'reserve-with-timeout', 'stats-job', 'delete']),
    );
  });
});

describe('headers', () => {
  const dropsThem: Codec = { ...stalkerCodec, encode: (name, args) => stalkerCodec.encode(name, args) };

  it.each([fivebeansCodec, dropsThem])('are refused by name with a codec that cannot carry them', async (codec) => {
    const producer = clientsOf(await embeddedServer()).producer({ codec });
    const refusals = [
      producer.enqueue('mail', {}, { attempts: 2 }),
      producer.enqueue('mail', {}, { backoff: 2 }),
      lastValueFrom(producer.request('mail')),
    ];
    expect(await Promise.all(refusals.map(rejectionOf))).toMatchObject(
      ['attempts', 'backoff', 'request'].map((field) => ({ code: 'INVALID_INPUT', field })),
    );
    expect(await producer.enqueue('mail', {}, { at: inMs(1000) })).toMatchObject({ id: 1 });
  });

  it("are carried by a user's codec that gives them back", async () => {
    const codec: Codec = {
      encode: (name, args, headers) => JSON.stringify({ name, args, headers }),
      decode: (body) => JSON.parse(Buffer.from(body).toString()) as ReturnType<Codec['decode']>,
    };
    const clients = clientsOf(await embeddedServer());
    await clients
      .consumer({ codec })
      .job('echo', (args) => args)
      .start();
    expect(await lastValueFrom(clients.producer({ codec }).request('echo', []))).toEqual([]);
  });

  it.each([
    '7',
    '{"signalstalk":null}',
    '{"signalstalk":{"attempts":1}}',
    '{"signalstalk":{"version":1,"attempts":"1","later":true}}',
    '{"signalstalk":{"version":1,"reply":{"tube":"mail","request":1}}}',
  ])('that are unknown or malformed leave a plain job: %s', async (third) => {
    const clients = clientsOf(await embeddedServer());
    const wire = await clients.wire();
    await wire.put('mail', `["mail",{},${third}]`);
    const consumer = clients.consumer({ backoff: 0 }).job('mail', (_, job) => job.attempt > 1 || fail());
    const outcomes = outcomesOf(consumer);
    await consumer.drain();
    expect(outcomes).toMatchObject([{ status: 'retrying' }, { status: 'completed' }]);
    expect(await wire.stats()).toMatchObject({ 'total-jobs': '1' });
  });
});
