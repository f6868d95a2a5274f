import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { backburnerCodec, type Codec, laravelCodec, symfonyCodec, symfonyPhpCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { bodies } from '../../support/damaged.js';
import { classJob, decode } from './support.js';

// Laravel 8, Symfony 5.4 and Active Job 6.1 wrote these, and a release wrote those named headers. Never change one.
const stored = (name: string) => readFileSync(new URL(`fixtures/stored/${name}.json`, import.meta.url), 'utf8');

const RUNS = { seed: 16, numRuns: 1000 };
const address = { city: 'Zürich', lines: ['é'] };
const order = { name: 'App\\Order', args: { note: 'Zoë 🎉', address: { city: 'Zürich' }, items: [] } };

/** A body is either refused with a reason of the codec's own, or is a job. */
function expectReadOrRefused(codec: Codec, body: string | Uint8Array) {
  let name: unknown;
  try {
    name = decode(codec, body).name;
  } catch (error) {
    expect((error as Error).message).toMatch(/^its? |JSON|only a Laravel worker/);
    return;
  }
  expect(name).toBeTypeOf('string');
}

describe.each([
  [
    'laravel-class',
    laravelCodec,
    { name: 'App\\Invoice', args: { to: 'Zoë 🎉', address: [address, address], total: 12.5 } },
  ],
  ['laravel-limits', laravelCodec, { name: 'App\\Flaky', headers: { backoffs: [1, 5, 10], retryUntil: 1.9e12 } }],
  ['laravel-string', laravelCodec, { name: 'App\\Mailer@cancel', args: { to: 'Zoë' } }],
  ['symfony-json', symfonyCodec, { ...order, headers: { priorAttempts: 2 } }],
  ['symfony-php', symfonyCodec, { ...order, headers: { priorAttempts: 2 } }],
  [
    'active-job',
    backburnerCodec,
    { name: 'DigestJob', args: ['Zoë', { city: 'Zürich' }], headers: { priorAttempts: 1 } },
  ],
])('the body of %s', (file, codec, job) => {
  it('is read', () => {
    expect(decode(codec, stored(file))).toMatchObject(job);
  });

  it('is read or refused, however it is damaged', () => {
    fc.assert(
      fc.property(bodies(stored(file)), (body) => expectReadOrRefused(codec, body)),
      RUNS,
    );
  });
});

describe("damaged text of PHP's serialize()", () => {
  const token = fc.constantFrom(
    ...'N; b:1; i:-1; d:NAN; r:1; r:3; R:2; a:1:{ } " 9 : é \\ \0 E:3:"A:B"; C:1:"A":0:{}'.split(' '),
    '',
  );
  const edited = (text: string) =>
    fc
      .array(fc.tuple(fc.nat(text.length), fc.nat(4), token), { minLength: 1, maxLength: 3 })
      .map((edits) =>
        edits.reduce((result, [at, cut, put]) => result.slice(0, at) + put + result.slice(at + cut), text),
      );

  it('is read or refused in a Laravel job', () => {
    const { command } = (JSON.parse(stored('laravel-class')) as { data: { command: string } }).data;
    fc.assert(
      fc.property(edited(command), (text) => expectReadOrRefused(laravelCodec, classJob(text))),
      RUNS,
    );
  });

  it('is read or refused in a Symfony envelope', () => {
    const { body } = JSON.parse(stored('symfony-php')) as { body: string };
    fc.assert(
      fc.property(edited(body), (text) => expectReadOrRefused(symfonyCodec, JSON.stringify({ body: text }))),
      RUNS,
    );
  });

  it('is refused wherever it is cut off', () => {
    const { command } = (JSON.parse(stored('laravel-class')) as { data: { command: string } }).data;
    for (let length = 0; length < command.length; length++) {
      expect(() => decode(laravelCodec, classJob(command.slice(0, length)))).toThrow('is malformed: expected');
    }
  });
});

it.each([
  ['laravel', laravelCodec, { to: 'Zoë' }],
  ['symfony-json', symfonyCodec, { to: 'Zoë' }],
  ['symfony-php', symfonyPhpCodec, { to: 'Zoë' }],
  ['backburner', backburnerCodec, ['Zoë']],
])('reads headers-v1-%s, and still writes it so', (format, codec, args) => {
  const body = stored(`headers-v1-${format}`);
  const headers = { version: 1, attempts: 3, backoff: 10, reply: { tube: 'signalstalk.reply.a', request: 7 } };
  const lessUuid = (text: string) => text.replace(/"uuid":"[^"]+"/, '');
  expect(decode(codec, body)).toEqual({ name: 'Invoice', args, headers });
  expect(lessUuid(codec.encode('Invoice', args, headers) as string)).toBe(lessUuid(body));
});
