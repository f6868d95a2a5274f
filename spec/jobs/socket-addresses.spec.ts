import { join } from 'node:path';
import fc from 'fast-check';
import { Admin, InvalidInputError, Producer } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { parseAddress, parseAddresses } from '../../src/beanstalk/address.js';

const RUNS = { seed: 16, numRuns: 2000 };
const MAX_PATH = process.platform === 'linux' ? 107 : 103;

// Naming a server outside the pool shows how the pool was read, with no connection made.
const poolOf = (servers: string | string[]) =>
  new Admin({ servers }).retry('1@elsewhere').catch((error: unknown) => /\((.*)\)/.exec(String(error))?.[1]);

describe("a socket's address", () => {
  it.each<[string | string[], string]>([
    ['unix:/run/Jobs.sock', 'unix:/run/Jobs.sock'],
    ['UNIX:///run/Jobs.sock unix:/run//./x/../Jobs.sock', 'unix:/run/Jobs.sock'],
    ['unix:/a unix:/A,B', 'unix:/a, unix:/A, b:11300'],
    ['unix:/a@b:1,beanstalk://c/ d/', 'unix:/a@b:1, c:11300, d:11300'],
    ['unix:/a%20b%2cc%25d%41%', 'unix:/a%20b%2Cc%d%41%'],
    [[' unix:/a b,c\n', 'd unix:/e'], 'unix:/a%20b%2Cc, d:11300, unix:/e'],
    ['unix:./a.sock', `unix:${join(process.cwd(), 'a.sock')}`],
    ['unix:../a.sock', `unix:${join(process.cwd(), '../a.sock')}`],
    ['unix UNIX:11300 unix/ unix:1/ beanstalk://unix:2', 'unix:11300, unix:1, unix:2'],
    ['queue.sock unix:/a', 'queue.sock:11300, unix:/a'],
  ])('reads %j as %s', async (servers, pool) => {
    expect(await poolOf(servers)).toBe(pool);
  });

  it.each<[string | string[], string]>([
    ['unix:', 'unix:/absolute/path'],
    ['unix:a.sock', 'unix:./relative/path'],
    ['unix:~/a.sock', 'unix:/absolute/path'],
    ['unix://run/a.sock', 'unix:/absolute/path'],
    ['/run/a.sock', 'unix:/absolute/path'],
    ['unix:65536', 'a port from 1 to 65535'],
    ['unix:/', 'name of a file'],
    ['unix:/run/', 'name of a file'],
    ['unix:/run/..', 'name of a file'],
    ['unix:/my app/a', 'a space as %20'],
    ['unix:/run/a,b.sock', 'a comma as %2C'],
    ['unix:/a\0b', 'control characters'],
    ['unix:/a\x1b[2J', 'control characters'],
    ['unix:/a\u202eb', 'control characters'],
    ['unix:/a\ud800', 'control characters'],
    [['unix:/a\nb'], 'control characters'],
    [['unix:/a\u00a0b'], 'blanks'],
    [`unix:/${'a'.repeat(MAX_PATH)}`, `can have ${MAX_PATH} bytes, and this one has ${MAX_PATH + 1}`],
    [`unix:/${'é'.repeat(60)}`, 'this one has 121'],
  ])('refuses %j', (servers, advice) => {
    expect(() => new Producer({ servers })).toThrow(InvalidInputError);
    expect(() => new Producer({ servers })).toThrow(advice);
  });

  const pieces = fc.oneof(
    {
      weight: 6,
      arbitrary: fc.constantFrom(...'/ / . .. % %20 %2c %25 2 0 @ : , a A é unix: 11300 [ ]'.split(' '), ' '),
    },
    fc.string({ unit: 'binary', maxLength: 2 }),
    fc.constantFrom('\0', '\n', '\u2028', '\ud800', 'a'.repeat(50)),
  );
  const texts = fc
    .tuple(fc.constantFrom('unix:/', 'Unix:///', 'unix:./', 'unix:', 'beanstalk://', ''), fc.array(pieces))
    .map(([start, rest]) => start + rest.join(''));

  it('is refused, or has a label that means the same in any list', () => {
    let sockets = 0;
    const check = (servers: string | string[]) => {
      let addresses;
      try {
        addresses = parseAddresses('servers', servers);
      } catch (error) {
        expect(error).toBeInstanceOf(InvalidInputError);
        return;
      }
      for (const address of addresses) {
        expect(address.label).not.toMatch(/[\s,\p{Cc}\p{Cs}]/u);
        if (!('path' in address)) continue;
        sockets++;
        expect(address.path).toMatch(/^\/.*[^/]$/);
        expect(Buffer.byteLength(address.path)).toBeLessThanOrEqual(MAX_PATH);
      }
      const labels = addresses.map(({ label }) => label);
      for (const list of [labels, labels.join()]) expect(parseAddresses('servers', list)).toEqual(addresses);
    };
    fc.assert(fc.property(fc.oneof(texts, fc.array(texts, { maxLength: 2 })), check), RUNS);
    expect(sockets).toBeGreaterThan(100);
  });

  it('leads to exactly the file whose name was escaped', () => {
    const names = fc.string({ unit: fc.constantFrom(...'%% ,205cCaé@:'.split('')), minLength: 1, maxLength: 12 });
    const check = (name: string) => {
      const written = name.replaceAll('%', '%25').replaceAll(' ', '%20').replaceAll(',', '%2C');
      const { label } = parseAddress('server', `unix:/${written}`);
      expect(parseAddress('server', label)).toEqual({ path: `/${name}`, label });
    };
    fc.assert(fc.property(names, check), RUNS);
  });
});
