import { readFileSync } from 'node:fs';
import { context, createTraceState, defaultTextMapGetter, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import fc from 'fast-check';
import { type Codec, fivebeansCodec, stalkerCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { damaged } from '../support/damaged.js';
import { clientsOf, onBothServers, outcomesOf } from '../support/queues.js';
import { boom, instrumented, noop, registerSdk, traced } from './support.js';

const STORED = readFileSync(new URL('../jobs/protocol/fixtures/stored/headers-v1-trace.json', import.meta.url), 'utf8');
const [TRACE_ID, SPAN_ID] = ['5b8aa5a2d2c872e8321cf37308d69df2', '051581bf3cb55c13'];
const PARENT = `00-${TRACE_ID}-${SPAN_ID}-01`;

describe("a job's trace headers", () => {
  it('are written and read as in headers-v1-trace.json', async () => {
    const idGenerator = { generateTraceId: () => TRACE_ID, generateSpanId: () => SPAN_ID };
    const { clients, producer, body, only } = await traced({}, { idGenerator });
    const caller = { traceId: TRACE_ID, spanId: '1'.repeat(16), traceFlags: 1, traceState: createTraceState('shop=7') };
    await context.with(trace.setSpanContext(ROOT_CONTEXT, caller), () =>
      producer.enqueue('mail.welcome', { to: 'Zoë' }),
    );
    expect(await body(1)).toBe(STORED);

    await clients.consumer().job('mail.welcome', noop).drain();
    expect(only('process').parentSpanContext).toMatchObject({ traceId: TRACE_ID, spanId: SPAN_ID, traceFlags: 1 });
    expect(only('process').spanContext().traceState?.serialize()).toBe('shop=7');
  });

  const refusing: Codec = {
    ...stalkerCodec,
    encode: (name, args, headers) => (headers ? boom() : stalkerCodec.encode(name, args)),
  };
  it.each([
    ['a codec without headers', fivebeansCodec, { n: 1 }],
    ['a codec that refuses headers', refusing, { n: 1 }],
  ])('are left out for %s', async (_, codec, args) => {
    const { clients, body, paths } = await traced();
    await clients.producer({ codec }).enqueue('a', args);
    expect(await body(1)).toBe(codec.encode('a', args));
    await clients.consumer({ codec }).job('a', noop).drain();
    expect(paths('')).toEqual(['send a', 'process a']);
  });

  it('are ignored past 512 characters', async () => {
    const { clients, wire, spans } = await traced();
    for (const length of [512, 513]) {
      const traceparent = `01${PARENT.slice(2)}-`.padEnd(length, 'x');
      await wire.put('a', stalkerCodec.encode('a', {}, { version: 1, traceparent }));
    }
    await clients.consumer().job('a', noop).drain();
    expect(spans().map((span) => span.parentSpanContext?.spanId)).toEqual([SPAN_ID, undefined]);
  });

  it("are read as OpenTelemetry's own propagator reads them, and harm no job when malformed", async () => {
    const { clients, wire, spans } = await traced();
    const changed = fc
      .tuple(fc.nat(PARENT.length), fc.nat(2), fc.constantFrom('', '0', '1', 'f', 'ff', 'F', 'g', '-', '-x'))
      .map(([at, length, text]) => PARENT.slice(0, at) + text + PARENT.slice(at + length));
    const parents = [
      ...fc.sample(changed, { seed: 15, numRuns: 300 }),
      ...[PARENT.replace(TRACE_ID, '0'.repeat(32)), PARENT.replace(SPAN_ID, '0'.repeat(16))],
      ...[`ff${PARENT.slice(2)}`, `${PARENT}-more`, `01${PARENT.slice(2)}-more`, 'f'.repeat(60_000)],
    ];
    const states = ['a=b,'.repeat(15_000), '\u001b[2J', '=,=', { a: 1 }];
    const strangers = [
      ...parents.map((traceparent) => ({ version: 1, traceparent })),
      ...states.map((tracestate) => ({ version: 1, traceparent: PARENT, tracestate })),
    ].map((signalstalk) => JSON.stringify(signalstalk));
    const valid = JSON.stringify({ version: 1, traceparent: PARENT, tracestate: 'a=b' });
    const all = [...strangers, ...fc.sample(damaged(valid), { seed: 15, numRuns: 100 })];
    for (const headers of all) await wire.put('a', `["a",{},{"signalstalk":${headers}}]`);

    const consumer = clients.consumer().job('a', noop);
    const outcomes = outcomesOf(consumer);
    await consumer.drain();
    expect(outcomes.map(({ status }) => status)).toEqual(all.map(() => 'completed'));
    const propagator = new W3CTraceContextPropagator();
    const expected = [...parents, ...states.map(() => PARENT)].map(
      (traceparent) =>
        trace.getSpanContext(propagator.extract(ROOT_CONTEXT, { traceparent }, defaultTextMapGetter))?.spanId,
    );
    const read = spans().slice(0, strangers.length);
    expect(read.map((span) => span.parentSpanContext?.spanId)).toEqual(expected);
    expect(read.map((span) => span.spanContext().traceState?.serialize() ?? '').join('')).toBe('');
  });
});

onBothServers('a job that is too big only with its trace', (start) => {
  it('goes without it, and keeps its own headers', async () => {
    const { paths } = registerSdk();
    instrumented();
    const clients = clientsOf(await start({ maxJobSize: 200 }));
    const producer = clients.producer();
    const room = 200 - stalkerCodec.encode('a', '', { version: 1, attempts: 1, traceparent: PARENT }).length;
    // The first is put before the server's limit is known.
    for (const length of [room + 1, room, room + 1]) await producer.enqueue('a', 'x'.repeat(length), { attempts: 1 });
    const consumer = clients.consumer().job('a', boom);
    const outcomes = outcomesOf(consumer);
    await consumer.drain();
    expect(outcomes.map(({ status }) => status)).toEqual(['failed', 'failed', 'failed']);
    expect(paths('process')).toEqual(['process a', 'send a > process a', 'process a']);
  });
});
