import { context, metrics, propagation } from '@opentelemetry/api';
import type { NodeTracerConfig } from '@opentelemetry/sdk-trace-node';
import { InvalidInputError } from 'signalstalk/jobs';
import { instrument } from 'signalstalk/otel';
import { describe, expect, it, vi } from 'vitest';
import { clientsOf, embeddedServer, gate, outcomesOf } from '../support/queues.js';
import { boom, instrumented, noop, registerSdk, traced } from './support.js';

/** Enqueues and runs one job, and gives its body. */
async function oneJob() {
  const clients = clientsOf(await embeddedServer());
  await clients.producer().enqueue('a');
  const { body } = await (await clients.wire()).send('peek 1');
  await clients.consumer().job('a', noop).drain();
  return body.toString();
}

describe('instrument', () => {
  it('changes no body and records nothing before it is called or after it is unsubscribed', async () => {
    const { spans } = registerSdk();
    expect(await oneJob()).toBe('["a",{}]');
    instrument()[Symbol.dispose]();
    expect([await oneJob(), spans()]).toEqual(['["a",{}]', []]);
  });

  it('changes no body without an SDK, and uses one that is registered later', async () => {
    instrumented();
    expect(await oneJob()).toBe('["a",{}]');
    const { paths, metric } = registerSdk();
    await oneJob();
    expect(paths('process')).toEqual(['send a > process a']);
    expect((await metric('messaging.client.consumed.messages'))?.dataPoints).toMatchObject([{ value: 1 }]);
  });

  it('goes by the last call that is still subscribed, and records nothing twice', async () => {
    const { paths } = registerSdk();
    const [first, , third] = [instrumented(), instrumented(), instrumented({ propagation: 'link' })];
    first.unsubscribe();
    first.unsubscribe();
    await oneJob();
    third.unsubscribe();
    await oneJob();
    expect(paths('')).toEqual(['send a', 'process a', 'send a', 'send a > process a']);
  });

  it('ends the span of a job that is running when it is unsubscribed', async () => {
    const { paths } = registerSdk();
    const subscription = instrumented();
    const clients = clientsOf(await embeddedServer());
    const consumer = clients.consumer().job('a', () => subscription.unsubscribe());
    await clients.producer().enqueueAll([{ name: 'a' }, { name: 'a' }]);
    await consumer.drain();
    expect(paths('process')).toEqual(['send a > process a']);
  });

  it('refuses an unknown propagation', () => {
    expect(() => instrument({ propagation: 'child' as never })).toThrow(InvalidInputError);
  });

  const quiet = { onStart: noop, onEnd: noop, forceFlush: () => gate(), shutdown: () => gate() };
  const manager = (run: (work: () => unknown) => unknown) => () => {
    context.disable();
    const self = {
      active: boom,
      bind: boom,
      with: (_: unknown, work: () => unknown) => run(work),
      enable: noop,
      disable: noop,
    };
    context.setGlobalContextManager(self as never);
  };
  it.each<[string, NodeTracerConfig, (() => void)?]>([
    ['a sampler', { sampler: { shouldSample: boom } }],
    ['a processor at the start', { spanProcessors: [{ ...quiet, onStart: boom }] }],
    ['a processor at the end', { spanProcessors: [{ ...quiet, onEnd: boom }] }],
    ['a meter provider', {}, () => (metrics.disable(), metrics.setGlobalMeterProvider({ getMeter: boom }))],
    [
      'a propagator',
      {},
      () => (propagation.disable(), propagation.setGlobalPropagator({ inject: boom, extract: boom, fields: boom })),
    ],
    ['a context manager, before the work', {}, manager(boom)],
    ['a context manager, after the work', {}, manager((work) => (work(), boom()))],
  ])('harms no job if %s throws', async (_, config, sabotage = noop) => {
    const { clients, producer } = await traced({}, config);
    sabotage();
    await producer.enqueue('a');
    const handler = vi.fn<() => number>().mockImplementationOnce(boom).mockReturnValue(7);
    const consumer = clients.consumer({ backoff: 0 }).job('a', handler);
    const outcomes = outcomesOf(consumer);
    await consumer.drain();
    expect(outcomes).toMatchObject([{ status: 'retrying' }, { result: 7 }]);
    expect(handler).toHaveBeenCalledTimes(2);
  });
});

describe('the metrics', () => {
  it('count and time sends and attempts, by the conventions', async () => {
    const { clients, producer, server, metric } = await traced({ maxJobSize: 1000 });
    const jobs = [{ name: 'a' }, { name: 'a' }, { name: 'a', args: 'x'.repeat(1000) }];
    await expect(producer.enqueueAll(jobs)).rejects.toThrow('1 of 3 jobs were not stored');
    await clients
      .consumer({ backoff: 0 })
      .job('a', (_, job) => job.id === 1 && job.attempt === 1 && boom())
      .drain();

    const at = { 'server.address': '127.0.0.1', 'server.port': Number(server.address.split(':')[1]) };
    const of = (operation: string) => ({
      'messaging.system.name': 'beanstalkd',
      'messaging.system': 'beanstalkd',
      'messaging.operation.name': operation,
      'messaging.operation.type': operation,
      'messaging.destination.name': 'a',
    });
    const sends = [
      [{ ...of('send'), 'error.type': 'JobTooBigError' }, 1],
      [{ ...of('send'), ...at }, 2],
    ];
    const attempts = [
      [{ ...of('process'), ...at, 'error.type': 'RangeError' }, 1],
      [{ ...of('process'), ...at }, 2],
    ];
    const read = async (name: string) => {
      const { descriptor, dataPoints } = (await metric(`messaging.${name}`))!;
      const counts = dataPoints.map(({ attributes, value }) => [
        attributes,
        typeof value === 'number' ? value : value.count,
      ]);
      return [descriptor.unit, counts];
    };
    expect(await read('client.sent.messages')).toEqual(['{message}', sends]);
    expect(await read('client.operation.duration')).toEqual(['s', sends]);
    expect(await read('client.consumed.messages')).toEqual(['{message}', attempts]);
    expect(await read('process.duration')).toEqual(['s', attempts]);
  });

  it("give a duration in seconds, as its span does, in the conventions' buckets", async () => {
    const { clients, producer, metric, only } = await traced();
    await producer.enqueue('a');
    await clients.consumer().job('a', noop).drain();
    const boundaries = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];
    for (const [name, span] of Object.entries({ 'client.operation': 'send', process: 'process' })) {
      const [seconds, nanos] = only(span).duration;
      const sum: unknown = expect.closeTo(seconds + nanos / 1e9, 0);
      expect((await metric(`messaging.${name}.duration`))?.dataPoints).toMatchObject([
        { value: { sum, buckets: { boundaries } } },
      ]);
    }
  });

  it('have a bounded number of tubes and of error types', async () => {
    const { clients, producer, metric } = await traced();
    await producer.enqueueAll(Array.from({ length: 60 }, () => ({ name: 'a' })));
    await producer.enqueueAll(Array.from({ length: 300 }, (_, n) => ({ name: `user.${n}` })));
    await clients
      .consumer({ attempts: 1 })
      .job('a', (_, job) => Promise.reject(Object.assign(new Error(), { name: `E${job.id}` })))
      .drain();
    const sent = (await metric('messaging.client.sent.messages'))!.dataPoints;
    const consumed = (await metric('messaging.client.consumed.messages'))!.dataPoints;
    expect([sent.length, consumed.length]).toEqual([201, 51]);
    expect(sent.at(-1)).toMatchObject({ attributes: { 'messaging.destination.name': '_OTHER' }, value: 101 });
    expect(consumed.at(-1)).toMatchObject({ attributes: { 'error.type': '_OTHER' }, value: 10 });
  });
});
