import fc from 'fast-check';
import { deepStrictEqual } from 'node:assert';
import { runInNewContext } from 'node:vm';
import { richCodec, stalkerCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { decode, encode, SAMPLE, sent, STORED } from './support.js';

const keys = fc.oneof(fc.string(), fc.constantFrom('__proto__', 'constructor', 'toJSON', 'length', '0', 'a.b', ''));
const numbers = fc.double({ noNaN: true, noDefaultInfinity: true }).map((number) => number + 0);
const simple = fc.oneof(fc.string({ unit: 'binary' }), numbers, fc.boolean(), fc.constant(null));
const bytes = fc.uint8Array();
const special = fc.oneof(
  ...[fc.date({ noInvalidDate: true }), fc.bigInt(), fc.bigInt(-9n, 9n), fc.constant(undefined)],
  ...[bytes, bytes.map((array) => Buffer.from(array)), bytes.map(({ buffer }) => buffer)],
  ...[bytes.map(({ buffer }) => new DataView(buffer)), fc.uint8ClampedArray(), fc.int8Array(), fc.int16Array()],
  ...[fc.uint16Array(), fc.int32Array(), fc.uint32Array(), fc.float32Array(), fc.float64Array()],
  ...[fc.bigInt64Array(), fc.bigUint64Array()],
);
const { rich } = fc.letrec((tie) => {
  const list = fc.array(tie('rich'), { maxLength: 5 });
  const pairs = <Key>(key: fc.Arbitrary<Key>) => fc.array(fc.tuple(key, tie('rich')), { maxLength: 4 });
  return {
    rich: fc.oneof(
      { maxDepth: 4 },
      ...[simple, special, list, list.map((items) => new Set(items))],
      pairs(tie('rich')).map((entries) => new Map(entries)),
      pairs(keys).map((entries) => Object.fromEntries(entries.filter(([, value]) => value !== undefined))),
    ),
  };
});

function nested(depth: number, wrap: (inner: unknown) => unknown) {
  let value: unknown = new Date(0);
  for (let level = 0; level < depth; level++) value = wrap(value);
  return value;
}

describe('richCodec', () => {
  it('reads job-v1-rich.json, and still writes it so, less its undefined property', () => {
    deepStrictEqual(decode(STORED), { name: 'report.build', args: { ...SAMPLE, note: undefined } });
    expect(richCodec.encode('report.build', SAMPLE)).toBe(STORED.replace('"note":"undefined",', ''));
  });

  it('gives back any arguments, also after stalkerCodec has read and written the body', () => {
    const property = fc.property(rich, (args) => {
      fc.pre(args !== undefined);
      deepStrictEqual(sent(args), args);
      const plain = stalkerCodec.decode(Buffer.from(encode(args)));
      deepStrictEqual(decode(stalkerCodec.encode('a', plain.args, plain.headers)).args, args);
    });
    fc.assert(property, { seed: 16, numRuns: 2000 });
  });

  it("writes stalkerCodec's body for a job with nothing special, and reads it alike", () => {
    const others = fc.constantFrom([], undefined, 2n ** 53n, 1e21, -0, new URL('https://example.com'));
    const headers = fc.constantFrom(undefined, { version: 1, attempts: 2 });
    const property = fc.property(fc.oneof(fc.jsonValue(), others), headers, (args, given) => {
      const body = stalkerCodec.encode('a', args, given);
      expect(encode(args, given)).toBe(body);
      deepStrictEqual(decode(body), stalkerCodec.decode(Buffer.from(body)));
    });
    fc.assert(property, { seed: 16, numRuns: 500 });
  });

  it('gives back the other headers without its own', () => {
    const headers = { version: 1, attempts: 2 };
    expect(decode(encode(new Set(), headers))).toStrictEqual({ name: 'a', args: new Set(), headers });
    expect(decode(encode([], headers))).toStrictEqual({ name: 'a', args: [], headers });
  });

  it('sends only the bytes that a view shows, and gives each its own memory', () => {
    const memory = new Uint8Array([1, 2, 3, 4, 5, 6]);
    const views = [memory.subarray(2, 4), new Uint16Array(memory.buffer, 2, 1), new DataView(memory.buffer, 2, 2)];
    const args = [...views, Buffer.from(memory.buffer, 2, 2)];
    expect(encode(args)).toContain('["AwQ=","AwQ=","AwQ=","AwQ="]');
    for (const view of sent(args) as ArrayBufferView[]) expect([...new Uint8Array(view.buffer)]).toEqual([3, 4]);
  });

  it('knows the values of another realm', () => {
    const source =
      '({ a: [new Date(5), new Map([[1, new Set([2n])]]), new Float32Array([NaN, -0]), new ArrayBuffer(1)] })';
    const a = [new Date(5), new Map([[1, new Set([2n])]]), new Float32Array([NaN, -0]), new ArrayBuffer(1)];
    deepStrictEqual(sent(runInNewContext(source)), { a });
  });

  it("sends a subclass as its built-in type, and what any other object's toJSON gives", () => {
    class Local extends Date {
      override toISOString = () => 'noon';
    }
    class Tags extends Set<string> {
      toJSON = () => 'tags';
    }
    const record = { secret: 1, toJSON: () => ({ at: new Date(1) }) };
    deepStrictEqual(sent([new Local(5), new Tags(['x']), record]), [new Date(5), new Set(['x']), { at: new Date(1) }]);
  });

  it('keeps the header short for thousands of Dates', () => {
    const rows = Array.from({ length: 5000 }, (_, id) => ({ id, at: new Date(id) }));
    expect(encode({ rows })).toMatch(/,"types":\{"rows":\["Array","0-4999",\{"at":"Date"}]}}}]$/);
  });

  it('nests 500 levels deep, where a Map counts as two', () => {
    const inSet = (inner: unknown) => new Set([inner]);
    const inMap = (inner: unknown) => new Map([[1, inner]]);
    for (const deepest of [nested(500, inSet), nested(250, inMap), nested(500, (inner) => ({ inner }))]) {
      expect(encode(sent(deepest))).toBe(encode(deepest));
      expect(() => encode([deepest])).toThrow('args is nested more than 500 levels deep.');
    }
  });

  const loop = new Map<string, unknown>();
  loop.set('self', loop);
  it.each([
    [{ a: new Set([NaN]) }, 'args.a[0] is NaN'],
    [new Map([[1, Infinity]]), 'args[0][1] is Infinity'],
    [{ at: new Date(NaN) }, 'args.at is an invalid Date'],
    [{ at: new Date(0), a: /x/ }, 'args.a is an instance of RegExp'],
    [new Set([Symbol()]), 'args[0] is a symbol'],
    [loop, 'args[0][1] is a reference to an object that contains it'],
    [new Set([new URL('a:b'), new URL('a:b')]), 'toJSON makes two keys the same'],
    [{ file: new ArrayBuffer(400 * 2 ** 20) }, 'args is over the limit of 511 MiB'],
    [{ holes: new Array(2 ** 32 - 1) }, 'args has more than 1000000 values that are undefined.'],
  ])('refuses what would not arrive: %#', (args, message) => {
    expect(() => encode(args)).toThrow(message);
    expect(() => encode(args)).toThrow(expect.objectContaining({ code: 'INVALID_INPUT' }));
  });

  it('is named by stalkerCodec, only for what it would keep', () => {
    for (const value of [new Map(), new Set(), new Uint8Array(), [undefined]]) {
      expect(() => stalkerCodec.encode('a', { value })).toThrow('use the default codec');
    }
    expect(() => stalkerCodec.encode('a', { value: /x/ })).toThrow(/and null\.$/);
  });
});
