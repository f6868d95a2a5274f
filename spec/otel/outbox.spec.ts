import { lastValueFrom, Subject, take } from 'rxjs';
import { enqueueTo, fivebeansCodec, stalkerCodec } from 'signalstalk/jobs';
import { Outbox } from 'signalstalk/outbox';
import { describe, expect, it, onTestFinished } from 'vitest';
import { connectSqlite } from '../outbox/support/engines.js';
import { newTableName, outboxOn, range, withStep } from '../outbox/support/setup.js';
import { describeEachOrm } from '../records/support/each-orm.js';
import { gate, nextOutcomes } from '../support/queues.js';
import { boom, inSpan, mark, noop, traced } from './support.js';

async function tracedOutbox(options?: { maxJobSize: number }) {
  const sdk = await traced(options);
  return { ...sdk, ...(await outboxOn(connectSqlite(), sdk.server)), wire: sdk.wire };
}

describe('a trace', () => {
  it('runs through an outbox, and a relay that was started in a span keeps none of that', async () => {
    const { another, query, work, reaches, paths, only } = await tracedOutbox();
    let caller = 'enqueue';
    const outbox = another({ database: withStep(query, (sql) => mark(sql.includes('INSERT') ? 'insert' : caller)) });
    const { id } = await inSpan('request', () => outbox.enqueue('job', {}, { key: 'k', attempts: 2 }));
    expect(paths('insert')).toEqual(['request > send job > insert']);
    caller = 'poll';
    await inSpan('boot', () => outbox.start());
    await work(() => 7);
    await reaches(id, 'completed');
    expect((await outbox.get(id))?.result).toBe(7);
    await expect.poll(() => paths('process')).toEqual(['request > send job > process job']);
    expect(only('send').attributes['messaging.message.id']).toBe(id);
    expect(new Set(paths('poll'))).toEqual(new Set(['poll']));
  });

  it("is the emitter's for each try of enqueueTo, with the value as it was emitted", async () => {
    const { outbox, another, query, work, ran, paths, spans } = await tracedOutbox();
    let tries = 0;
    const flaky = another({ database: withStep(query, (sql) => sql.includes('INSERT') && ++tries === 1 && boom()) });
    const [values, again, failed] = [new Subject(), new Subject<void>(), gate()];
    const retry = { delay: () => (failed.open(), again) };
    const done = lastValueFrom(values.pipe(enqueueTo(flaky, 'job', { retry }), take(2)));
    const value = { n: 0 };
    for (const name of ['first', 'second']) await inSpan(name, () => (values.next(value), value.n++));
    await failed;
    await inSpan('notifier', () => again.next());
    await Promise.all([done, outbox.start(), work()]);
    await expect
      .poll(() => paths('process'))
      .toEqual(['first > send job > process job', 'second > send job > process job']);
    expect(ran).toEqual([0, 1]);
    expect(spans('send').map(({ attributes }) => attributes['error.type'])).toEqual([
      'RangeError',
      undefined,
      undefined,
    ]);
  });

  it.each([
    ['an empty array', stalkerCodec, []],
    ['a codec without headers', fivebeansCodec, { n: 1 }],
  ])("is left out of an outbox's job with %s", async (_, codec, args) => {
    const { another, clients } = await tracedOutbox();
    const [outbox, consumer] = [another({ codec }), clients.consumer({ codec }).job('a', noop)];
    await outbox.enqueue('a', args);
    const [outcomes] = await Promise.all([nextOutcomes(consumer, 1), outbox.start(), consumer.start()]);
    expect(outcomes[0]!.job.args).toEqual(args);
  });

  it("gives way to the job's report, and to the job, on a server with a lower limit", async () => {
    const { another, body, wire } = await tracedOutbox({ maxJobSize: 300 });
    const outbox = another({ maxJobSize: 65_535 });
    const lengths = [10, 150, 180, 292];
    for (const length of lengths) await outbox.enqueue('a', 'x'.repeat(length));
    await outbox.start();
    await expect.poll(() => wire.counts('a')).toMatchObject({ ready: 4 });
    const bodies = await Promise.all(range(8).map((n) => body(n + 1)));
    const jobs = bodies.filter((text) => text.startsWith('["a"'));
    expect(jobs.map((text) => text.match(/reply|traceparent/g)?.join())).toEqual([
      'reply,traceparent',
      'reply',
      'traceparent',
      undefined,
    ]);
  });
});

describeEachOrm((open) => {
  it('traces the job of lifecycle.enqueue from the request that saved the record', async () => {
    const { clients, paths } = await traced();
    const orm = await open();
    const outbox = new Outbox({ ...clients.options, database: orm.database, table: newTableName() });
    onTestFinished(() => outbox.stop());
    await outbox.migrate();
    await inSpan('boot', () => orm.lifecycle().enqueue('create', outbox, 'a', ({ id }) => ({ id })));
    for (const name of ['first', 'second']) await inSpan(name, () => orm.create(name));
    expect(paths('send')).toEqual(['first > send a', 'second > send a']);
    await Promise.all([outbox.start(), clients.consumer().job('a', noop).start()]);
    await expect.poll(() => paths('process')).toEqual(['first > send a > process a', 'second > send a > process a']);
  });
});

it.each(['a producer', 'an outbox'])('one trace runs from %s to each group of an event', async (from) => {
  const { clients, outbox, paths, spans, only } = await tracedOutbox();
  const consumer = clients.consumer();
  for (const group of ['billing', 'mail']) consumer.on('placed', () => mark(`in ${group}`), { group });
  await Promise.all([consumer.start(), outbox.start()]);
  const publisher = from === 'a producer' ? clients.producer() : outbox;
  const { id } = await inSpan('request', async () => publisher.publish('placed'));
  await expect.poll(() => spans('process')).toHaveLength(2);

  expect(paths('in ').sort()).toEqual([
    expect.stringMatching(/^request > send placed > process placed\/billing\S+ > in billing$/),
    expect.stringMatching(/^request > send placed > process placed\/mail\S+ > in mail$/),
  ]);
  expect(only('send').attributes['messaging.message.id']).toBe(id);
  expect(only('process placed/mail').attributes).toMatchObject({
    'messaging.consumer.group.name': 'mail',
    'signalstalk.event.id': id,
  });
});
