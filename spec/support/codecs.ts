import {
  backburnerCodec,
  fivebeansCodec,
  laravelCodec,
  richCodec,
  stalkerCodec,
  symfonyCodec,
  symfonyPhpCodec,
} from 'signalstalk/jobs';

const php = { name: 'App\\Jobs\\SendMail', json: '{"to":"Zoë"}' };

/** Each name that `--codec` takes, with its codec and a job that suits it. */
export const EACH_CODEC = [
  { flag: 'rich', codec: richCodec, ...php },
  { flag: 'stalker', codec: stalkerCodec, ...php },
  { flag: 'fivebeans', codec: fivebeansCodec, ...php },
  { flag: 'laravel', codec: laravelCodec, ...php },
  { flag: 'symfony', codec: symfonyCodec, ...php },
  { flag: 'symfony-php', codec: symfonyPhpCodec, ...php },
  { flag: 'backburner', codec: backburnerCodec, name: 'Mail::Send', json: '["Zoë"]' },
];

/** Arguments that only `richCodec` keeps, with how they are shown to a person and to a program. */
export const RICH = {
  args: {
    m: new Map([[1n, new Set([new Date(0)])]]),
    b: Buffer.from('hi'),
    f: new Float32Array([NaN, -0]),
    u: [undefined],
  },
  text:
    '{"m":Map([[1n,Set([Date("1970-01-01T00:00:00.000Z")])]]),' +
    '"b":Buffer(base64 "aGk="),"f":Float32Array([NaN,-0]),"u":[undefined]}',
  plain: { m: [[1, ['1970-01-01T00:00:00.000Z']]], b: 'aGk=', f: 'AADAfwAAAIA=', u: [null] },
  types: {
    m: ['Map', '0', ['Array', '0', 'bigint', '1', ['Set', '0', 'Date']]],
    ...{ b: 'Buffer', f: 'Float32Array', u: ['Array', '0', 'undefined'] },
  },
};
