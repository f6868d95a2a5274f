import { lastValueFrom } from 'rxjs';
import {
  backburnerCodec,
  type Codec,
  laravelCodec,
  phpEnum,
  phpObject,
  symfonyCodec,
  symfonyPhpCodec,
} from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { inSpan, traced } from '../../otel/support.js';
import { connectSqlite } from '../../outbox/support/engines.js';
import { outboxOn } from '../../outbox/support/setup.js';
import { clientsOf, embeddedServer } from '../../support/queues.js';
import { setClock } from '../schedules/support.js';
import { decode } from './support.js';

const tube = 'work';
const TYPED = { to: phpObject('App\\To', { é: {} }), status: phpEnum('App\\Status', 'Paid'), queue: 'mine' };
const ACTIVE_JOB = 'ActiveJob::QueueAdapters::BackburnerAdapter::JobWrapper';

/** The fields that the framework reads, less the random one. */
const frameworkFields = (body: string | Uint8Array) => ({
  ...(JSON.parse(body.toString()) as object),
  uuid: undefined,
  signalstalk: undefined,
});

describe.each([
  ['a Laravel class job', laravelCodec, 'App\\Job', TYPED, 'App\\Job'],
  ['a Laravel string job', laravelCodec, 'App\\Job@handle', 'é', 'App\\Job'],
  ['a Symfony message in JSON', symfonyCodec, 'App\\Job', { é: [] }, 'App\\Job'],
  ["a Symfony message in PHP's format", symfonyPhpCodec, 'App\\Job', TYPED, 'App\\Job'],
  ['a Backburner job', backburnerCodec, 'App::Job', [], 'App::Job'],
  ['an Active Job', backburnerCodec, ACTIVE_JOB, [{ job_class: 'Job', job_id: 'a', arguments: [1] }], 'Job'],
])('%s', (_, codec, name, args, handled) => {
  const expected = frameworkFields(codec.encode(name, args, { version: 1, attempts: 3 }));

  it('can be a request', async () => {
    const clients = clientsOf(await embeddedServer());
    await clients
      .consumer({ codec })
      .job(handled, () => 7, { tube })
      .start();
    expect(await lastValueFrom(clients.producer({ codec }).request(name, args, { tube }))).toBe(7);
  });

  it('goes through an outbox with its trace, and loses nothing', async () => {
    const { server, body, paths } = await traced();
    const { another, consumer } = await outboxOn(connectSqlite(), server);
    const outbox = another({ codec });
    const { id } = await inSpan('request', () => outbox.enqueue(name, args, { tube, attempts: 3 }));
    await outbox.start();
    await consumer({ codec })
      .job(handled, (_args, job) => body(job.id), { tube })
      .start();
    await expect.poll(() => outbox.get(id)).toMatchObject({ status: 'completed' });
    expect(frameworkFields((await outbox.get(id))?.result as string)).toEqual(expected);
    await expect.poll(() => paths('process')).toEqual(['request > send work > process work']);
  });

  it('is scheduled, and loses nothing', async () => {
    const clients = clientsOf(await embeddedServer());
    for (const time of ['2030-01-01T10:30Z', '2030-01-01T11:30Z']) {
      setClock(time);
      const consumer = clients.consumer({ codec }).schedule(name, '0 * * * *', { args, tube, attempts: 3, id: 'a' });
      await consumer.start();
      await consumer.stop();
    }
    const { jobs } = await clients.admin({ codec }).jobs({ tube });
    expect(jobs.map(({ body, scheduledAt }) => [frameworkFields(body), scheduledAt])).toEqual([
      [expected, new Date('2030-01-01T11:00Z')],
    ]);
  });
});

describe('the codecs of frameworks', () => {
  it('give each Laravel job its own uuid', () => {
    const uuids = [1, 2].map(() => (JSON.parse(laravelCodec.encode('A', {}) as string) as { uuid: string }).uuid);
    expect(new Set(uuids).size).toBe(2);
  });

  const salted: Codec = {
    encode: (name, args) => JSON.stringify({ salt: Math.random(), name, args }),
    decode: (body) => JSON.parse(Buffer.from(body).toString()) as { name: string; args: unknown },
  };

  it.each([
    ['Laravel', laravelCodec],
    ["a user's codec that never writes the same body twice", salted],
  ])('let workers agree on a schedule for %s, unless its arguments differ', async (_title, codec) => {
    const clients = clientsOf(await embeddedServer());
    const wire = await clients.wire();
    const versions: (number | undefined)[] = [];
    for (const n of [1, 1, 2]) {
      await clients.consumer({ codec }).schedule('A', '0 0 1 1 *', { args: { n } }).start();
      const tubes = (await wire.send('list-tubes')).body.toString();
      versions.push(tubes.match(/signalstalk\.flag\.schedule\./g)?.length);
    }
    expect(versions).toEqual([1, 1, 2]);
  });

  it("keep a Symfony schedule's serializer, whichever codec triggers it", () => {
    const body = symfonyPhpCodec.encode('App\\Job', TYPED);
    const { name, args, headers } = decode(symfonyCodec, body);
    expect(frameworkFields(symfonyCodec.encode(name, args, headers))).toEqual(frameworkFields(body));
  });

  it('refuse args that perform cannot take', () => {
    expect(() => backburnerCodec.encode('Job', { id: 1 })).toThrow('args must be an array of the arguments of perform');
  });

  it("allow no request through a codec that keeps only Laravel's own fields", async () => {
    const codec: Codec = {
      encode: (...job) => JSON.stringify(frameworkFields(laravelCodec.encode(...job))),
      decode: (body) => laravelCodec.decode(body),
    };
    const producer = clientsOf(await embeddedServer()).producer({ codec });
    await producer.enqueue('A', {}, { attempts: 2 });
    await expect(async () => lastValueFrom(producer.request('A', {}, { attempts: 2, withinMs: 1000 }))).rejects.toThrow(
      'A request needs a codec that carries headers',
    );
  });
});

it("takes a job's attempts and backoff if a codec of one's own stores only one of them", async () => {
  const codec: Codec = {
    encode: (name, args, headers) =>
      JSON.stringify({ name, args, headers }, ['name', 'headers', 'version', 'attempts']),
    decode: (body) => JSON.parse(Buffer.from(body).toString()) as ReturnType<Codec['decode']>,
  };
  const producer = clientsOf(await embeddedServer()).producer({ codec });
  await expect(producer.enqueue('A', {}, { attempts: 2, backoff: 1 })).resolves.toMatchObject({ id: 1 });
});
