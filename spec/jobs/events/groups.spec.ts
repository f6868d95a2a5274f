import { from, lastValueFrom, toArray } from 'rxjs';
import {
  backburnerCodec,
  enqueueTo,
  fivebeansCodec,
  InvalidInputError,
  JobTooBigError,
  PermanentError,
  publishTo,
} from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { Proxy } from '../../support/proxy.js';
import { embeddedServer, gate, nextOutcomes, onBothServers } from '../../support/queues.js';
import { range } from '../faults/support.js';
import { countJobs, eventClients } from './support.js';

const noop = () => undefined;

onBothServers('an event', (start) => {
  it('reaches one worker of each group, with one id, and a new group needs no new publisher', async () => {
    const clients = eventClients(await start());
    const producer = clients.producer();
    const [mail, billing, billing2] = await Promise.all(['mail', 'billing', 'billing'].map((g) => clients.serve(g)));
    const first = await producer.publish('placed', { at: new Date(7) });
    const late = await clients.serve('analytics');
    const second = await producer.publish('placed', 2);

    expect([first.groups, second.groups]).toEqual([
      ['billing', 'mail'],
      ['analytics', 'billing', 'mail'],
    ]);
    await Promise.all([mail!.gets({ at: new Date(7) }, 2), late.gets(2)]);
    const ofBilling = () => [...billing!.jobs, ...billing2!.jobs].map(({ group, eventId }) => `${group} ${eventId}`);
    await expect.poll(() => ofBilling().sort()).toEqual([`billing ${first.id}`, `billing ${second.id}`].sort());
    expect(mail!.jobs[0]).toMatchObject({ name: 'placed', group: 'mail', eventId: first.id, attempt: 1 });
    expect(clients.logged).toEqual([]);
  });

  it('waits for a group whose workers are down, and costs nothing if no group wants it', async () => {
    const server = await start();
    const clients = eventClients(server);
    expect(await clients.producer().publish('placed', 'early')).toMatchObject({ groups: [] });
    expect(await countJobs(server)).toBe(0);
    expect(await clients.drain('billing')).toEqual([]);
    await clients.producer().publish('placed', 'late');
    await clients.producer().publish('shipped', 'other');
    expect(await clients.drain('billing')).toEqual(['late']);
    expect(await countJobs(server)).toBe(1);
  });

  it('is stored once for a group whose workers all start at once', async () => {
    const server = await start();
    const clients = eventClients(server);
    await Promise.all(range(8).map(() => clients.serve('billing')));
    expect(await countJobs(server)).toBe(1);
  });

  it('keeps apart names that look alike, or that no tube could have', async () => {
    const clients = eventClients(await start());
    const pairs = [
      ['a.b', 'c'],
      ['a', 'b.c'],
      ['a/b', 'c'],
      ['a:b', 'c'],
      ['-x y', 'é'],
      ['signalstalk.flag.x', 'g'],
      ['🎉'.repeat(200), `${'g'.repeat(199)}1`],
      ['🎉'.repeat(200), `${'g'.repeat(199)}2`],
    ] as const;
    for (const [event, group] of pairs) await clients.drain(group, event);
    for (const event of new Set(pairs.map(([event]) => event))) await clients.producer().publish(event, event);
    expect((await clients.admin().groups()).groups.map(({ ready }) => ready)).toEqual(pairs.map(() => 1));
    for (const [event, group] of pairs) expect(await clients.drain(group, event)).toEqual([event]);
  });

  it('that is too big is refused before any group or listener gets it', async () => {
    const server = await start({ maxJobSize: 1000 });
    const clients = eventClients(server);
    await clients.drain('billing');
    const [producer, listener] = [clients.producer(), await clients.listener()];
    for (const args of [1, 2]) {
      await expect(producer.publish('placed', 'x'.repeat(1000))).rejects.toThrow(JobTooBigError);
      await producer.publish('placed', args);
    }
    await expect(producer.publish('unwanted', 'x'.repeat(1000))).rejects.toThrow(JobTooBigError);
    await listener.hears(1, 2);
    expect(await clients.drain('billing')).toEqual([1, 2]);
  });

  it('is published in order by publishTo, and by calls that nobody awaits', async () => {
    const clients = eventClients(await start());
    await Promise.all([clients.drain('a'), clients.drain('b')]);
    const results = await lastValueFrom(from(range(300)).pipe(publishTo(clients.producer(), 'placed'), toArray()));
    const producer = clients.producer();
    for (const n of range(50)) {
      void producer.publish('placed', 300 + n);
      await new Promise(setImmediate);
    }
    await producer.close();
    expect(new Set(results.map(({ id, groups }) => `${id} ${groups.join()}`.replace(/ a,b$/, ''))).size).toBe(300);
    for (const group of ['a', 'b']) expect(await clients.drain(group)).toEqual(range(350));
  });
});

describe("a group's copy", () => {
  it('has its own retries, schema and failure, in a consumer that serves several groups and a job', async () => {
    const clients = eventClients(await embeddedServer());
    const seen: string[] = [];
    const consumer = clients
      .consumer({ group: 'mail', backoff: 0 })
      .job('placed', (_, job) => seen.push(`job ${job.group} ${job.eventId}`))
      .on('placed', (_, job) => seen.push(job.group))
      .on('placed', (_, job) => Promise.reject(new Error(`${seen.push(job.group)}`)), { group: 'flaky', attempts: 3 })
      .on('placed', () => seen.push('strict'), { group: 'strict', schema: z.string() });
    await consumer.start();
    const outcomes = nextOutcomes(consumer, 6);
    const { id } = await clients.producer().publish('placed', 7);
    await clients.producer().enqueue('placed');
    await outcomes;

    expect(seen.sort()).toEqual(['flaky', 'flaky', 'flaky', 'job undefined undefined', 'mail']);
    const { jobs } = await clients.admin().jobs({ state: 'failed' });
    expect(jobs.map(({ name, eventId, error }) => [name, eventId, error?.name]).sort()).toEqual([
      ['placed', id, 'Error'],
      ['placed', id, 'SchemaError'],
    ]);
  });

  it('takes the options of publish, while a listener hears at once', async () => {
    const clients = eventClients(await embeddedServer());
    await clients.drain('billing');
    const listener = await clients.listener();
    await clients.producer().publish('placed', 1, { pri: 3, ttr: 9, delay: 600 });
    await listener.hears(1);
    expect((await clients.admin().jobs()).jobs).toMatchObject([{ state: 'delayed', pri: 3, ttr: 9 }]);
  });

  it('has limits of its own, which hold up no other group', async () => {
    const clients = eventClients(await embeddedServer());
    const [open, slow, quick] = [gate(), [] as unknown[], [] as unknown[]];
    await clients
      .consumer({ concurrency: 4 })
      .on('placed', (n) => (slow.push(n), open), { group: 'slow', concurrency: 1 })
      .on('placed', (n) => quick.push(n), { group: 'quick' })
      .start();
    for (const n of range(5)) await clients.producer().publish('placed', n);
    await expect.poll(() => [slow, quick]).toEqual([[0], range(5)]);
    open.open();
    await expect.poll(() => slow).toEqual(range(5));
  });

  it("is in a framework's format, and still in the group's tube", async () => {
    const clients = eventClients(await embeddedServer());
    const seen: unknown[] = [];
    const consumer = clients.consumer({ codec: backburnerCodec, group: 'g' });
    await consumer.on('Placed', (args, job) => seen.push(args, job.eventId)).drain();
    const { id } = await clients.producer({ codec: backburnerCodec }).publish('Placed', [7]);
    await consumer.drain();
    expect(seen).toEqual([[7], id]);
  });
});

onBothServers('Admin', (start) => {
  it('lists each group with its workers and its backlog over the pool', async () => {
    const clients = eventClients(await start(), await start());
    await clients.drain('gone');
    await clients.drain('idle', 'other');
    const failing = () =>
      clients
        .consumer({ group: 'billing' })
        .on('placed', () => Promise.reject(new PermanentError('no')))
        .start();
    await Promise.all([failing(), failing()]);
    for (const n of range(6)) await clients.producer().publish('placed', n);
    const admin = clients.admin();
    await expect
      .poll(() => admin.groups())
      .toMatchObject({
        groups: [
          { event: 'other', group: 'idle', workers: 0, ready: 0, failed: 0 },
          { event: 'placed', group: 'billing', workers: 2, ready: 0, failed: 6 },
          {
            event: 'placed',
            group: 'gone',
            workers: 0,
            ready: 6,
            failed: 0,
            waitSeconds: expect.any(Number) as number,
          },
        ],
        unreachable: [],
      });
  });

  it('unsubscribes a group, and leaves nothing of it, even beside a publisher that knew it', async () => {
    const server = await start();
    const clients = eventClients(server);
    const [producer, admin] = [clients.producer(), clients.admin()];
    const failing = clients.consumer({ group: 'old', attempts: 1 }).on('placed', () => Promise.reject(new Error('no')));
    await failing.drain();
    await producer.publish('placed');
    await failing.drain();
    await Promise.all([producer.publish('placed'), producer.publish('placed', {}, { delay: 600 })]);
    await admin.pause((await admin.groups()).groups[0]!.tube);

    expect(await admin.unsubscribe('placed', 'old')).toEqual({ count: 3, missing: [], unreachable: [] });
    expect(await producer.publish('placed')).toMatchObject({ groups: [] });
    expect([await countJobs(server), (await admin.groups()).groups]).toEqual([0, []]);
    expect(await admin.unsubscribe('placed', 'old')).toMatchObject({ count: 0, missing: ['old'] });
    await clients.drain('old');
    expect(await producer.publish('placed')).toMatchObject({ groups: ['old'] });
  });

  it('leaves no copy of a first event that is on its way during an unsubscribe', async () => {
    const server = await start();
    const [clients, proxy] = [eventClients(server), await Proxy.before(server)];
    await clients.drain('old');
    proxy.holdOnce('onRequest', /^put /m, () => clients.admin().unsubscribe('placed', 'old'));
    expect(await eventClients(proxy).producer().publish('placed')).toMatchObject({ groups: [] });
    expect(await countJobs(server)).toBe(0);
  });
});

describe('the commands', () => {
  it('of an event are its copies and one question, in one write that a burst shares', async () => {
    const server = await embeddedServer();
    await Promise.all(['a', 'b', 'c'].map((group) => eventClients(server).drain(group)));
    const proxy = await Proxy.before(server);
    const producer = eventClients(proxy).producer();
    await producer.publish('placed');
    const writes: string[] = [];
    proxy.onRequest = (bytes, passage) => {
      writes.push(bytes);
      passage.toServer(bytes);
    };
    await Promise.all([producer.publish('placed'), producer.publish('placed')]);
    const commands = writes.find((write) => write.includes('put '))!.match(/^(put|list-tubes|peek|stats)/gm);
    expect(commands).toEqual([...range(6).map(() => 'put'), 'list-tubes']);
  });

  it('of a program with no events have nothing to do with them', async () => {
    const proxy = await Proxy.before(await embeddedServer());
    const clients = eventClients(proxy);
    await lastValueFrom(from([1]).pipe(enqueueTo(clients.producer(), 'job')));
    await clients.consumer({ group: 'unused' }).job('job', noop).drain();
    expect(proxy.passages.map(({ sent }) => sent).join()).not.toMatch(/list-tubes|signalstalk\.(flag\.)?(group|live)/);
  });
});

describe('bad input', () => {
  type Clients = ReturnType<typeof eventClients>;
  const long = 'x'.repeat(201);
  const handling = (c: Clients) => c.consumer({ group: 'g' }).on('a', noop);

  it.each<[string, string, (clients: Clients) => unknown]>([
    ['group', 'needs a group', (c) => c.consumer().on('a', noop)],
    ['group', '1 to 200 characters', (c) => c.consumer({ group: '' })],
    ['group', '1 to 200 characters', (c) => c.consumer().on('a', noop, { group: long })],
    ['group', 'cannot change the group', (c) => handling(c).start({ group: 'other' })],
    ['group', '1 to 200 characters', (c) => c.admin().unsubscribe('a', undefined as never)],
    ['event', 'has a handler for "a" already', (c) => handling(c).on('a', noop)],
    ['event', '1 to 200 characters', (c) => handling(c).on(long, noop)],
    ['event', '1 to 200 characters', (c) => c.producer().publish(long)],
    ['event', 'control character', (c) => c.producer().publish('a\r\nput')],
    ['event', '1 to 200 characters', (c) => publishTo(c.producer(), '')],
    ['event', '1 to 200 characters', (c) => c.listener(7 as never)],
    ['tube', 'publish has no option "tube"', (c) => c.producer().publish('a', {}, { tube: 't' } as never)],
    ['tube', 'on has no option "tube"', (c) => handling(c).on('b', noop, { tube: 't' } as never)],
    ['key', 'publishTo has no option "key"', (c) => publishTo(c.producer(), 'a', { key: 'k' } as never)],
    ['schema', 'a Standard Schema', (c) => c.listener('a', { schema: {} as never })],
    ['schema', 'Consumer has no option "schema"', (c) => c.consumer({ schema: z.string() } as never)],
    ['pri', 'an integer', (c) => c.producer().publish('a', {}, { pri: -1 })],
    ['codec', 'carries headers', (c) => c.producer({ codec: fivebeansCodec }).publish('a')],
  ])('in %s is refused with "%s", and nothing is stored', async (field, message, call) => {
    const server = await embeddedServer();
    const error = await Promise.resolve(eventClients(server))
      .then(call)
      .catch((thrown: unknown) => thrown);
    expect(error).toBeInstanceOf(InvalidInputError);
    expect(error).toMatchObject({ field, message: expect.stringContaining(message) as string });
    expect(await countJobs(server)).toBe(0);
  });
});
