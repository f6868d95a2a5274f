import fc from 'fast-check';
import { afterEach, expect, it, vi } from 'vitest';
// Only the parser can be given thousands of times, without a process for each.
import { parseTime } from '../../src/cli/enqueue/time.js';
import { InvalidInputError } from '../../src/common/errors.js';

const read = (text: unknown) => parseTime('at', text).toISOString();
const two = (number: number) => String(number).padStart(2, '0');
const times = fc.date({ min: new Date('0001-01-02Z'), max: new Date('9999-12-30T00:00Z'), noInvalidDate: true });

afterEach(() => void vi.unstubAllEnvs());

it('reads any time at any offset, in each spelling', () => {
  const spelling = fc.record({
    offset: fc.integer({ min: -1439, max: 1439 }),
    between: fc.constantFrom('T', 't', ' '),
    point: fc.constantFrom('.', ','),
    colon: fc.constantFrom(':', ''),
  });
  const property = fc.property(times, spelling, (time, { offset, between, point, colon }) => {
    const shown = new Date(time.getTime() + offset * 60_000).toISOString().slice(0, -1);
    const zone = `${offset < 0 ? '-' : '+'}${two(Math.floor(Math.abs(offset) / 60))}${colon}${two(Math.abs(offset) % 60)}`;
    expect(read(shown.replace('T', between).replace('.', point) + zone)).toBe(time.toISOString());
  });
  fc.assert(property, { seed: 13, numRuns: 2000 });
});

it('takes just the dates and times that exist', () => {
  const fields = fc.tuple(fc.constantFrom(1900, 2000, 2031, 2032), ...[13, 32, 25, 61, 61].map((max) => fc.nat(max)));
  const property = fc.property(fields, ([year, month = 0, day = 0, hour = 0, minute = 0, second = 0]) => {
    const days = [0, 31, year === 2000 || year === 2032 ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31, 0][month]!;
    const text = `${year}-${two(month)}-${two(day)}T${two(hour)}:${two(minute)}:${two(second)}.000Z`;
    if (day >= 1 && day <= days && hour < 24 && minute < 60 && second < 60) expect(read(text)).toBe(text);
    else expect(() => read(text)).toThrow('a date that exists');
  });
  fc.assert(property, { seed: 13, numRuns: 5000 });
});

it('refuses a damaged time by its field, or reads what it now says', () => {
  const junk = fc.string({ unit: fc.constantFrom(...'0139-+:.TZ /x\n\0٣'.split('')), maxLength: 3 });
  const property = fc.property(times, fc.nat(24), fc.nat(24), junk, (time, start, length, inserted) => {
    const whole = time.toISOString();
    const text = whole.slice(0, start) + inserted + whole.slice(start + length);
    let result: Date;
    try {
      result = parseTime('at', text);
    } catch (error) {
      expect(error).toBeInstanceOf(InvalidInputError);
      expect(error).toMatchObject({ field: 'at' });
      return;
    }
    // Date's own parser wants a T and an offset with minutes, and rounds a fraction down.
    const standard = (text.length === 10 ? `${text}T00:00` : text)
      .replace(' ', 'T')
      .replace(/(T.*[+-]\d\d)$/, '$1:00')
      .replace(/(\.\d{3})\d+/, '$1');
    // Local time had offsets with seconds, long ago.
    const slack = /T.*[Z+-]/.test(standard) ? 1 : 60_000;
    expect(Math.abs(result.getTime() - Date.parse(standard))).toBeLessThanOrEqual(slack);
  });
  fc.assert(property, { seed: 13, numRuns: 5000 });
});

it.each([
  ...['', '1', '2031', '2031-01', '01/02/2031', 'Jan 2 2031', '2031-1-2', '2031-01-02Z', '2031-01-02T', '09:00'],
  ...['2031-01-02T09', '2031-01-02 09:00 PM', '2031-01-02T09:00Z\n', '2031-01-02T24:00', '2031-01-02T09:00+24:00'],
  ...['2031-01-02T09:00+01:60', 1_925_000_000, true, { toString: () => '2031-01-02' }],
])('refuses %j', (text) => {
  expect(() => read(text)).toThrow(InvalidInputError);
});

it('rounds a fraction up', () => {
  expect(read('2031-12-31T23:59:59.9991Z')).toBe('2032-01-01T00:00:00.000Z');
  expect(read('2031-12-31T23:59:59.500000-01')).toBe('2032-01-01T00:59:59.500Z');
});

it.each([
  ['Asia/Kolkata', '2031-01-02', '2031-01-01T18:30'],
  ['Europe/Paris', '2031-07-01 09:00', '2031-07-01T07:00'],
  ['Europe/Paris', '2031-03-30T01:59', '2031-03-30T00:59'],
  ['Europe/Paris', '2031-03-30T02:30', '2031-03-30T01:30'],
  ['Europe/Paris', '2031-03-30T03:00', '2031-03-30T01:00'],
  ['Europe/Paris', '2031-10-26T01:59', '2031-10-25T23:59'],
  ['Europe/Paris', '2031-10-26T02:30', '2031-10-26T01:30'],
  ['America/Sao_Paulo', '2018-11-04', '2018-11-04T03:00'],
])('reads a local time in %s, and the later meaning at a change of the clocks: %s', (zone, text, utc) => {
  vi.stubEnv('TZ', zone);
  expect(read(text)).toBe(`${utc}:00.000Z`);
});
