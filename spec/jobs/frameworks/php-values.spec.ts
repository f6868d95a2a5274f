import fc from 'fast-check';
import { laravelCodec, phpClassOf, phpEnum, phpObject, symfonyCodec, symfonyPhpCodec } from 'signalstalk/jobs';
import { describe, expect, inject, it } from 'vitest';
import { needs } from '../../support/tiers.js';
import { classJob, decode, linesOf, readProperty } from './support.js';

const date = (clock: string, type: number, zone: string) =>
  `O:8:"DateTime":3:{s:4:"date";s:26:"${clock}.000000";s:13:"timezone_type";i:${type};s:8:"timezone";s:${zone.length}:"${zone}";}`;
const nested = (depth: number, inner = 'N;') => `${'a:1:{i:0;'.repeat(depth)}${inner}${'}'.repeat(depth)}`;

describe("reading PHP's serialize()", () => {
  it.each([
    ['s:5:"\ufeffé";', '\ufeffé'],
    ['i:-9007199254740992;', -9007199254740992n],
    ['a:5:{i:0;d:INF;i:1;d:-INF;i:2;d:NAN;i:3;d:-0;i:4;d:1.0E+100;}', [Infinity, -Infinity, NaN, -0, 1e100]],
    ['a:2:{i:1;b:1;i:0;b:0;}', { 0: false, 1: true }],
    ['C:4:"Uuid":3:{a}b}', { serialized: 'a}b' }],
    [date('2030-01-01 12:00:00', 1, '-03:30'), '2030-01-01T12:00:00.000000-03:30'],
    [date('2030-01-01 12:00:00', 2, 'Z'), '2030-01-01T12:00:00.000000+00:00'],
    [date('2030-01-01 12:00:00', 3, 'Europe/London'), '2030-01-01T12:00:00.000000+00:00'],
    [date('2030-03-31 03:30:00', 3, 'Europe/Paris'), '2030-03-31T03:30:00.000000+02:00'],
    [date('2030-10-27 02:30:00', 3, 'Europe/Paris'), '2030-10-27T02:30:00.000000+02:00'],
    [date('2030-01-01 12:00:00', 2, 'IST'), { date: '2030-01-01 12:00:00.000000', timezone_type: 2, timezone: 'IST' }],
  ])('reads %s', (serialized, value) => {
    expect(readProperty(serialized)).toEqual(value);
  });

  it.each(['a:', 'O:1:"B":'])('makes an ordinary key of __proto__ in %s', (start) => {
    const value = readProperty(`${start}1:{s:9:"__proto__";a:1:{s:5:"admin";b:1;}}`);
    expect([Object.getPrototypeOf(value), JSON.stringify(value)]).toEqual([
      Object.prototype,
      '{"__proto__":{"admin":true}}',
    ]);
  });

  const doubling = Array.from({ length: 60 }, (_, n) => `i:${n + 1};a:2:{i:0;R:${n + 3};i:1;R:${n + 3};}`);
  it.each([
    ['a cycle', 'r:1;', 'contains itself'],
    ['a cycle of arrays', 'a:1:{i:0;R:2;}', 'contains itself'],
    ['a reference to nothing', 'r:9;', 'expected the number of an earlier value'],
    ['a reference past a Serializable', 'a:3:{i:0;C:1:"B":4:{i:1;}i:1;i:2;i:2;R:4;}', 'past a Serializable'],
    ['references that double', `a:61:{i:0;i:1;${doubling.join('')}}`, 'references repeat more than 4 MiB'],
    ['deep nesting', nested(100_000), 'nested more than 256 levels'],
    ['deep nesting by a reference', `a:2:{i:0;${nested(200)}i:1;${nested(200, 'R:3;')}}`, 'nested more than 256'],
    ['too many values', `a:200000:{${'i:0;N;'.repeat(200_000)}}`, 'more than 200000 values'],
    ['a count that lies', 'a:9999999999:{}', 'malformed'],
    ['a length in characters', 's:1:"é";', `expected '"' at byte 25`],
    ['text after the end', 'N;}O', 'expected the end'],
    ['too many bytes', `s:${2 ** 24}:"${'x'.repeat(2 ** 24)}";`, 'the limit of 16 MiB'],
  ])('refuses %s', (_, serialized, reason) => {
    expect(() => readProperty(serialized)).toThrow(reason);
  });

  it('reads nesting up to the limit', () => {
    expect(JSON.stringify(readProperty(nested(255)))).toBe(`${'['.repeat(255)}null${']'.repeat(255)}`);
  });
});

describe('writing for PHP', () => {
  const cycle: unknown[] = [];
  cycle.push(cycle);
  const times = (count: number, wrap: (inner: unknown) => unknown) => Array.from({ length: count }).reduce(wrap, 1);

  it.each([
    [{ chained: ['O:1:"B":0:{}'] }, 'args.chained is a property that Laravel keeps for itself'],
    [{ middleware: ['B'] }, 'args.middleware is a property'],
    [{ '\0*\0chained': [] }, 'args is an object with the property'],
    [{ a: [new Map()] }, 'args.a[0] is Map'],
    [{ a: [undefined] }, 'args.a[0] is undefined'],
    [{ a: new Date(NaN) }, 'args.a is an invalid Date'],
    [{ a: 2n ** 63n }, 'more than 64 bits'],
    [{ a: '🎉'.slice(1) }, 'half an emoji'],
    [{ a: Buffer.from([0xff]) }, 'not UTF-8'],
    [{ a: readProperty('C:1:"B":0:{}') }, 'args.a is a Serializable B'],
    [{ cycle }, 'a cycle'],
    [{ a: times(255, (inner) => [inner]) }, 'nested 256 levels'],
    [{ a: Array(20).fill('x'.repeat(2 ** 20)) }, 'the limit of 16 MiB'],
    [{ a: times(60, (inner) => [inner, inner]) }, 'the limit of 200000 values'],
    [[1], 'args must be an object'],
  ])('refuses args %#', (args, reason) => {
    expect(() => laravelCodec.encode('A', args)).toThrow(reason);
  });

  it.each([
    ['Illuminate\\Queue\\CallQueuedHandler@call', "Laravel's own classes"],
    ['\\illuminate\\Queue\\CallQueuedHandler@call', "Laravel's own classes"],
    ['Illuminate\\Events\\CallQueuedListener', "Laravel's own classes"],
    ['mail.welcome', 'name must be a PHP class'],
    ['A@', '"Class@method"'],
  ])('refuses the name %s', (name, reason) => {
    expect(() => laravelCodec.encode(name, { command: 'O:1:"B":0:{}' })).toThrow(reason);
  });

  it('refuses what JSON cannot take to PHP', () => {
    expect(() => symfonyCodec.encode('A', { a: '🎉'.slice(1) })).toThrow('half an emoji');
    expect(() => symfonyCodec.encode('A', { a: phpEnum('B', 'C') })).toThrow('cannot be written as JSON');
    expect(decode(symfonyCodec, symfonyCodec.encode('A', { a: '\\ud83c' })).args).toEqual({ a: '\\ud83c' });
  });

  it('writes the changes to arguments that were read', () => {
    const read = () => decode(laravelCodec, classJob('O:1:"A":1:{s:1:"v";O:1:"B":1:{s:1:"n";i:1;}}')).args as Args;
    type Args = { v: { n: number } };
    const again = (args: Args, name = 'A') => decode(laravelCodec, laravelCodec.encode(name, args));
    const [changed, replaced] = [read(), read()];
    changed.v.n = 2;
    replaced.v = phpObject('C', { n: 1 });
    expect(again(changed).args).toEqual({ v: { n: 2 } });
    expect([changed, replaced].map((args) => phpClassOf((again(args).args as Args).v))).toEqual(['B', 'C']);
    expect(again(read(), 'Z').name).toBe('Z');
  });
});

describe('real PHP', needs('php'), () => {
  const php = (code: string, input: string) => linesOf(inject('php'), ['-r', code], input);

  it('reads what is written for it, and writes what is read back the same', async () => {
    const text = fc.string({
      unit: fc.oneof(fc.constantFrom('"', '\\', '\0', '0', ';', '}'), fc.string({ unit: 'binary' })),
    });
    const big = fc.bigInt(2n ** 53n, 2n ** 63n - 1n);
    const bytes = fc.uint8Array().map((tail) => Buffer.from([0xff, ...tail]));
    // PHP cannot tell a map with no keys, or with the keys of a list, from a list.
    const key = text.map((name) => `k${name.replaceAll('\0', '')}`);
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 4 },
        fc.oneof(fc.constant(null), fc.boolean(), fc.maxSafeInteger(), fc.double(), big, text, bytes),
        fc.array(tie('value'), { maxLength: 4 }),
        fc.dictionary(key, tie('value'), { minKeys: 1, maxKeys: 4 }),
        fc.dictionary(key, tie('value'), { maxKeys: 3 }).map((properties) => phpObject('stdClass', properties)),
      ),
    }));
    const samples = fc.sample(value, { seed: 16, numRuns: 500 }).map((v) => ({ v }));
    const code = `while ($line = fgets(STDIN)) {
      $body = json_decode($line)->body;
      $envelope = unserialize(stripslashes(str_ends_with($body, '}') ? $body : base64_decode($body)));
      echo json_encode(['body' => base64_encode(addslashes(serialize($envelope)))]), "\\n";
    }`;
    const answers = await php(code, samples.map((args) => symfonyPhpCodec.encode('A', args)).join('\n'));
    expect(answers.map((answer) => decode(symfonyCodec, JSON.stringify(answer)).args)).toEqual(samples);
  });

  it('numbers its references as they are read', async () => {
    const code = `mt_srand(16);
      function make($depth, &$made) {
        $items = [];
        for ($n = mt_rand(1, 4); $n > 0; $n--) {
          $kind = mt_rand(0, $depth ? 4 : 2);
          if ($kind === 0 || !$made) $made[] = mt_rand();
          if ($kind > 2) { $inner = make($depth - 1, $made); $made[] = $kind === 3 ? $inner : (object) ['p' => $inner]; }
          $index = $kind === 1 || $kind === 2 ? array_rand($made) : count($made) - 1;
          if ($kind === 1) $items[] = &$made[$index]; else $items[] = $made[$index];
        }
        return $items;
      }
      for ($run = 0; $run < 300; $run++) {
        $made = [];
        $job = (object) ['v' => make(3, $made)];
        echo json_encode([serialize($job), $job]), "\\n";
      }`;
    const pairs = (await php(code, '')) as [string, unknown][];
    expect(pairs.filter(([command]) => command.includes(';r:') && command.includes(';R:')).length).toBeGreaterThan(30);
    for (const [command, args] of pairs) expect(decode(laravelCodec, classJob(command)).args).toEqual(args);
  });
});
