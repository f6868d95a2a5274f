import { firstValueFrom, lastValueFrom, toArray } from 'rxjs';
import type { Job } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { connectSqlite } from '../../../outbox/support/engines.js';
import { outboxOn } from '../../../outbox/support/setup.js';
import { clientsOf, embeddedServer, nextOutcomes } from '../../../support/queues.js';

const RICH = { due: new Date(0), pdf: Buffer.from('hi'), roles: new Map([['a', new Set([5n])]]), gaps: [1, undefined] };

describe('with no codec given', () => {
  it('arguments, streamed values and results arrive as they were sent', async () => {
    const clients = clientsOf(await embeddedServer());
    await clients
      .consumer()
      .job('one', (args) => args)
      .job('many', async function* (args) {
        yield await Promise.resolve(args);
        yield new Date(1);
      })
      .start();
    const producer = clients.producer();

    expect(await firstValueFrom(producer.request('one', RICH))).toStrictEqual(RICH);
    expect(await lastValueFrom(producer.request('many', RICH).pipe(toArray()))).toStrictEqual([RICH, new Date(1)]);
  });

  it("an outbox's results do too, and one that looks like their stored form stays plain", async () => {
    const { outbox, consumer, reaches } = await outboxOn(connectSqlite(), await embeddedServer());
    await consumer()
      .job('job', (args) => args)
      .start();
    await outbox.start();
    for (const args of [RICH, { version: 1, value: '1970-01-01T00:00:00.000Z', types: 'Date' }]) {
      const { id } = await outbox.enqueue('job', args);
      await reaches(id, 'completed');
      expect((await outbox.get(id))?.result).toStrictEqual(args);
    }
  });

  it('plain arguments get a body with no headers, and an undefined property is dropped', async () => {
    const clients = clientsOf(await embeddedServer());
    await clients.producer().enqueue('a', { n: 1, note: undefined, big: 2n ** 60n });
    const { body } = await (await clients.wire()).send('peek 1');
    expect(body.toString()).toBe('["a",{"n":1,"big":1152921504606846976}]');
  });

  it("a generator's return value is its last value", async () => {
    const clients = clientsOf(await embeddedServer());
    const consumer = clients.consumer().job('count', async function* () {
      yield await Promise.resolve(1);
      return 'done';
    });
    const [[outcome], values] = await Promise.all([
      nextOutcomes(consumer, 1),
      lastValueFrom(clients.producer().request('count').pipe(toArray())),
      consumer.start(),
    ]);
    expect(values).toEqual([1, 'done']);
    expect(outcome).toMatchObject({ result: 'done' });
  });

  it('an empty array as the arguments goes with headers', async () => {
    const clients = clientsOf(await embeddedServer());
    await clients
      .consumer({ attempts: 1 })
      .job('a', (args, job: Job) => (job.attempt === 1 ? Promise.reject(new Error('once')) : args))
      .start();
    expect(await firstValueFrom(clients.producer().request('a', [], { attempts: 2, backoff: 0 }))).toStrictEqual([]);
  });

  it('an outbox takes no job that leaves its headers no room', async () => {
    const { outbox, consumer, reaches } = await outboxOn(connectSqlite(), await embeddedServer());
    await consumer()
      .job('job', () => 'kept')
      .start();
    await outbox.start();

    let length = 65_535 - '["job",""]'.length;
    await expect(outbox.enqueue('job', 'x'.repeat(length))).rejects.toMatchObject({ code: 'JOB_TOO_BIG' });
    while (!(await outbox.enqueue('job', 'x'.repeat(length), { id: 'full' }).catch(() => false))) length--;

    await reaches('full', 'completed');
    expect(await outbox.get('full')).toMatchObject({ result: 'kept' });
    expect(length).toBeGreaterThan(65_300);
  });
});
