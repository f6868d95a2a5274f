import fc from 'fast-check';

/** What one of the connections does next. */
export type Step = { connection: number } & (
  | { kind: 'send'; requests: string[] }
  | { kind: 'reserve'; request: string }
  | { kind: 'reconnect'; how: 'half-close' | 'quit' }
);

export const CONNECTIONS = 3;
export const MAX_JOB_SIZE = 2000;

type Text = fc.Arbitrary<string>;

const oneOf = (...texts: (string | number)[]): Text => fc.constantFrom(...texts.map(String));
const weighted = <Value>(...choices: [number, fc.Arbitrary<Value>][]) =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const joined = (separator: string, ...parts: (string | Text)[]): Text =>
  fc.tuple(...parts.map((part) => (typeof part === 'string' ? oneOf(part) : part))).map((all) => all.join(separator));
const line = (...words: (string | Text)[]) => joined(' ', ...words);

// Times are 0, or long and far apart, so that no reply depends on how fast the machine is.
const seconds = oneOf(0, 0, 0, 10_000, 20_000, 4294967295);
const ttr = oneOf(10_000, 4294967295);
const pri = oneOf(0, 1, 1023, 1024, 4294967295);
const id = oneOf(1, 1, 1, 2, 2, 2, 3, 3, 4, 5, 6, 9);
const tube = oneOf('default', 'default', 'default', 'a', 'a', '007', 'Az09-+/;.$_()', 'n'.repeat(200));
const body = weighted(
  [8, fc.string({ unit: oneOf('a', '\r', '\n', '\0', '\xff', ' '), maxLength: 6 })],
  [1, fc.constantFrom(1024, 1025, MAX_JOB_SIZE, MAX_JOB_SIZE + 1).map((size) => 'b'.repeat(size))],
);
const put = fc
  .tuple(line('put', pri, seconds, ttr), body, weighted([15, oneOf('\r\n')], [1, oneOf('\n\r', '\rx', 'x\n')]))
  .map(([start, bytes, end]) => `${start} ${bytes.length}\r\n${bytes}${end}`);

const bare = oneOf(
  ...'peek-ready peek-delayed peek-buried stats list-tubes list-tube-used list-tubes-watched'.split(' '),
);
const byId = oneOf('peek', 'reserve-job', 'reserve-job', 'delete', 'touch', 'kick-job', 'stats-job');
const byTube = oneOf('use', 'watch', 'watch', 'ignore', 'stats-tube');

const wellFormed = weighted(
  [2, bare],
  [5, line(byId, id)],
  [4, line(byTube, tube)],
  [3, oneOf('reserve-with-timeout 0')],
  [3, line('release', id, pri, seconds)],
  [3, line('bury', id, pri)],
  [1, line('kick', oneOf(0, 1, 2, 100))],
  [1, line('pause-tube', tube, seconds)],
);

const oddNumber = oneOf(
  ...['', ' ', 'x', '-0', '+0', '00', ' 0', '\t0', '0 ', '0x', '0.5', '0\0', '0\n', '-10000', '0 x', '\xb2'],
  ...['4294967296', '18446744073709551615', '18446744073709551616', '-18446744073709551616', '0'.repeat(30)],
);
const maybeOdd = (usual: Text) => weighted([2, usual], [1, oddNumber]);
const oddTube = oneOf('', ' a', 'a ', '-a', 'a b', 'a:b', 'a\n', '\xe9', 'n'.repeat(201));
const gap = oneOf(' ', ' ', ' ', '  ', '', '\t');

const malformed = fc
  .oneof(
    oneOf('', ' ', 'nope', 'STATS', ' stats', 'put', 'peek', 'peek-', 'kick', 'kick-', 'use', 'list', 'pause-tube'),
    joined('', bare, oneOf(' ', 'x', ' 1', '\0', '\n')),
    joined('', 'reserve', oneOf(' ', ' 0', 'd', '-job', '-with-timeout')),
    joined('', byId, gap, maybeOdd(id)),
    joined('', byTube, gap, oddTube),
    joined('', 'kick', gap, oneOf('-1', '+1', '1x', '4294967297', '-4294967295')),
    line('kick', oddNumber),
    joined('', 'release ', maybeOdd(id), gap, maybeOdd(pri), ' ', maybeOdd(seconds)),
    joined('', 'bury ', maybeOdd(id), gap, maybeOdd(pri)),
    joined('', 'pause-tube', gap, fc.oneof(tube, oddTube), gap, maybeOdd(seconds)),
    line('reserve-with-timeout', oneOf('', 'x', '-0', ' 0x', '0.5', '4294967296', '9223372036854775808')),
    // Each of these is refused at once, so no body follows.
    line('put', maybeOdd(pri), maybeOdd(seconds), ttr, oneOf('x', '1 ', '1x', '-1', '1.5', '4294967296')),
    fc.constantFrom(221, 222, 224, 225, 446, 448, 5000).map((length) => 'peek '.padEnd(length, '0')),
    oneOf(`use a\r${'b'.repeat(300)}`),
  )
  // A line whose CRLF straddles a multiple of 224 bytes gets no reply of its own. It has its own spec.
  .filter((text) => text.length % 224 !== 223);

const request = weighted([4, put], [12, joined('', wellFormed, '\r\n')], [4, joined('', malformed, '\r\n')]);
const blocking = oneOf('reserve\r\n', ...[10_000, -1, 4294967295].map((limit) => `reserve-with-timeout ${limit}\r\n`));
const connection = fc.nat(CONNECTIONS - 1);
const only = fc.constant;

/** Sequences of steps. A request is whole latin1 text, and gets exactly one reply. */
export const scripts = fc.array(
  weighted<Step>(
    [12, fc.record({ connection, kind: only('send'), requests: fc.array(request, { minLength: 1, maxLength: 8 }) })],
    [3, fc.record({ connection, kind: only('reserve'), request: blocking })],
    [1, fc.record({ connection, kind: only('reconnect'), how: fc.constantFrom('half-close', 'quit') })],
  ),
  { maxLength: 60, size: 'max' },
);
