import fc from 'fast-check';
import { type Codec, fivebeansCodec, stalkerCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, onBothServers, outcomesOf } from '../../support/queues.js';
import { full } from '../../support/tiers.js';

const decode = (codec: Codec, body: string | Uint8Array) => codec.decode(Buffer.from(body));

describe('stalkerCodec', () => {
  it.each<[string, unknown]>([
    ['["a",{"s":"\\u00e9\\ud83c\\udf89","url":"a\\/b"}]', { s: 'é🎉', url: 'a/b' }],
    ['\ufeff["a",{"n":1}]', { n: 1 }],
    [' [\r\n\t"a" , { "n" : 1 } ]\n', { n: 1 }],
    ['["a"]', {}],
    ['["a",[]]', {}],
    ['[ "a", [ ] ]', {}],
    ['["a",{"list":[]},"ignored",5]', { list: [] }],
    ['["a",null]', null],
    ['["a",[9007199254740991,9007199254740993,-9223372036854775808]]', [2 ** 53 - 1, 2n ** 53n + 1n, -(2n ** 63n)]],
    ['["a",["1234567890123456789",0.12345678901234568,1e+25]]', ['1234567890123456789', 0.12345678901234568, 1e25]],
    ['["a",{"id":1,"id":1234567890123456789}]', { id: 1234567890123456789n }],
  ])('reads %j', (body, args) => {
    expect(decode(stalkerCodec, body)).toEqual({ name: 'a', args });
  });

  it.each(['1', '12345678901234567890'])('reads __proto__ as a plain key beside the number %s', (number) => {
    const { args } = decode(stalkerCodec, `["a",{"__proto__":{"admin":true},"n":${number}}]`);
    expect(Object.keys(args as object)).toEqual(['__proto__', 'n']);
    expect(args).not.toHaveProperty('admin');
  });

  it.each<[string | Uint8Array, string]>([
    ['', 'JSON'],
    ['["a",', 'JSON'],
    ['{"name":"a"}', 'not of the form'],
    ['[5,{}]', 'not of the form'],
    ['"a"', 'not of the form'],
    [Buffer.from('["a","caf\xe9"]', 'latin1'), 'not valid UTF-8'],
  ])('cannot read %j', (body, why) => {
    expect(() => decode(stalkerCodec, body)).toThrow(why);
  });

  it('writes a bigint as an integer', () => {
    expect(stalkerCodec.encode('a', { id: 1234567890123456789n })).toBe('["a",{"id":1234567890123456789}]');
  });
});

describe('fivebeansCodec', () => {
  it('writes and reads the formats of the fivebeans worker', () => {
    expect(fivebeansCodec.encode('mail', { n: 1 })).toBe('{"type":"mail","payload":{"n":1}}');
    expect(decode(fivebeansCodec, '["tube",{"type":"mail","payload":[]}]')).toEqual({ name: 'mail', args: [] });
    expect(decode(fivebeansCodec, '{"type":"mail"}')).toEqual({ name: 'mail', args: {} });
    for (const body of ['null', '["mail",{}]', '[]'])
      expect(() => decode(fivebeansCodec, body)).toThrow('not of the form');
  });
});

describe.each([
  ['stalkerCodec', stalkerCodec],
  ['fivebeansCodec', fivebeansCodec],
])('%s', (_name, codec) => {
  it('reads back whatever it writes', () => {
    const big = fc.bigInt({ min: 2n ** 53n, max: 2n ** 90n });
    const json = fc.jsonValue({ stringUnit: 'binary' }).map((value) => JSON.parse(JSON.stringify(value)) as unknown);
    const args = fc.oneof(json, fc.constant([]), fc.tuple(json, big, fc.constant(2 ** 60)));
    fc.assert(
      fc.property(fc.string(), args, (name, args) => {
        expect(decode(codec, codec.encode(name, args))).toEqual({ name, args });
      }),
      { seed: 1, numRuns: 500 },
    );
  });
});

onBothServers('a codec', (start) => {
  it('carries jobs of several types through one tube', async () => {
    const clients = clientsOf(await start());
    const consumer = clients.consumer({ codec: fivebeansCodec });
    consumer.job('mail:send', (args) => args, { tube: 'work' }).job('sms:send', () => 'sms', { tube: 'work' });
    const outcomes = outcomesOf(consumer);
    await clients.producer({ codec: fivebeansCodec }).enqueue('mail:send', { n: 1 }, { tube: 'work' });
    await (await clients.wire()).put('work', '["work",{"type":"sms:send","payload":{}}]');
    await consumer.drain();
    expect(outcomes).toMatchObject([{ result: { n: 1 } }, { result: 'sms' }]);
  });

  it('may write any bytes, or none', async () => {
    const clients = clientsOf(await start());
    const codec: Codec = {
      encode: (_name, args) => Uint8Array.from(args as number[]),
      decode: (body) => ({ name: 'a', args: [...body] }),
    };
    const consumer = clients.consumer({ codec }).job('a', (args) => args);
    const outcomes = outcomesOf(consumer);
    const bodies = [[13, 10, 0, 255, 13, 10], []];
    await clients.producer({ codec }).enqueueAll(bodies.map((args) => ({ name: 'a', args })));
    await consumer.drain();
    expect(outcomes).toMatchObject(bodies.map((result) => ({ result })));
  });
});

it('refuses to write a body that is too long for a worker to read', full, () => {
  const [wide, half] = ['€'.repeat(171 * 2 ** 20), 'x'.repeat(2 ** 28)];
  expect(() => stalkerCodec.encode('a', wide)).toThrow('over the limit of 511 MiB');
  expect(() => fivebeansCodec.encode('a', [half, half])).toThrow('over the limit of 511 MiB');
});
