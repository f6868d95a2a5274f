import fc from 'fast-check';
import { stalkerCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { bodies } from '../../../support/damaged.js';
import { bodyOf, decode, encode, STORED } from './support.js';

describe('richCodec, given a body that another client wrote', () => {
  it.each([
    ['{"a":"x"}', '{"a":"Temporal"}', 'args.a has the type "Temporal", which this version of richCodec does not know'],
    ['[1]', '["Tuple"]', 'args has the type "Tuple"'],
    ['"AA=="', '"constructor"', 'has the type "constructor"'],
    ['{"a":1}', '{"a":7}', 'args.a has malformed types'],
    ['{}', 'null', 'args has malformed types'],
    ['{}', '{"a":"Date"}', 'args.a is missing, which does not fit its type Date'],
    ['"2026-02-30T00:00:00.000Z"', '"Date"', 'does not fit its type Date'],
    ['"2026-02-03T00:00:00"', '"Date"', 'does not fit its type Date'],
    ['"2026-02-03T25:00:00Z"', '"Date"', 'does not fit its type Date'],
    ['1.5', '"bigint"', 'does not fit its type bigint'],
    ['1e30', '"bigint"', 'does not fit its type bigint'],
    ['"a b!"', '"Buffer"', 'does not fit its type Buffer'],
    ['"AAAA"', '"Int16Array"', 'does not fit its type Int16Array'],
    ['{"a":0}', '{"a":"undefined"}', 'does not fit its type undefined'],
    ['null', '"undefined"', 'does not fit its type undefined'],
    ['{"a":{}}', '{"a":["Set"]}', 'does not fit its type Set'],
    ['[1]', '{"length":"bigint"}', 'does not fit its type object'],
    ['[1,1]', '["Set"]', 'is a Set with the same key twice'],
    ['[[1,2,3]]', '["Map"]', 'no key and value'],
    ['[[1,2]]', '["Map","0",["Set"]]', 'no key and value'],
    ['[null]', '["Array","0-4000000000","undefined"]', 'has no items at "0-4000000000"'],
    ['[1,2]', '["Array","1-0","bigint"]', 'has no items at "1-0"'],
    ['[1,2]', '["Array","0-1,1","bigint"]', 'has two types for item 1'],
    ['[1]', '["Array","0"]', 'args[0] has malformed types'],
    ['{}', '{"__proto__":{"polluted":"undefined"}}', 'args.__proto__ is missing'],
    ['{}', '{"constructor":{"prototype":{"polluted":"undefined"}}}', 'args.constructor is missing'],
  ])('refuses %s with the types %s', (json, types, message) => {
    expect(() => decode(bodyOf(json, types))).toThrow(message);
    expect('polluted' in {}).toBe(false);
  });

  it.each(['2026-12-21T17:30:00.123+05:30', '2026-12-21 12:00:00.123Z', '2026-12-21T12:00:00.123456+00:00'])(
    'reads the time %s',
    (text) => expect(decode(bodyOf(`"${text}"`, '"Date"')).args).toEqual(new Date('2026-12-21T12:00:00.123Z')),
  );

  it('needs a version, and takes a later one', () => {
    expect(() => decode('["a",1,{"signalstalk":{"types":"bigint"}}]')).toThrow('no version');
    expect(decode('["a",1,{"signalstalk":{"version":2,"types":"bigint","later":1}}]').args).toBe(1n);
  });

  it('refuses types that nest too deep, or that make more undefined values than the limit', () => {
    const deep = (end: string) => `${'{"a":'.repeat(501)}${end}${'}'.repeat(501)}`;
    expect(() => decode(bodyOf(deep('1'), deep('"bigint"')))).toThrow('nested more than 500 levels deep');
    const absent = JSON.stringify(Object.fromEntries(Array.from({ length: 2000 }, (_, key) => [key, 'undefined'])));
    const rows = JSON.stringify(new Array(10_000).fill({}));
    expect(() => decode(bodyOf(rows, `["Array","0-9999",${absent}]`))).toThrow('more than 1000000 undefined values');
  });

  it('says what is wrong with a damaged body, or else loses none of its JSON', () => {
    const plainOf = (body: string | Uint8Array) => stalkerCodec.decode(Buffer.from(body)).args;
    const seen = { read: 0, refused: 0 };
    const property = fc.property(bodies(STORED), (body) => {
      let args: unknown;
      try {
        ({ args } = decode(body));
      } catch (error) {
        seen.refused++;
        expect(error).toBeInstanceOf(SyntaxError);
        return;
      }
      seen.read++;
      expect(plainOf(encode(args))).toEqual(plainOf(body));
    });
    fc.assert(property, { seed: 16, numRuns: 3000 });
    expect(Math.min(seen.read, seen.refused)).toBeGreaterThan(100);
  });
});
