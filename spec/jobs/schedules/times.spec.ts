import fc from 'fast-check';
import { Consumer } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { Cron } from '../../../src/jobs/schedules/cron.js';
import { clientsOf, embeddedServer } from '../../support/queues.js';
import { declare, setClock, takeTicks, visit } from './support.js';

const NEW_YORK = 'America/New_York';
const MINUTE = 60_000;

describe("a schedule's times", () => {
  it.each([
    ['a time in its zone', '0 9 * * MON', 'Asia/Tokyo', '2030-01-01', '01-07T00:00 01-14T00:00'],
    ['a leap day', '0 0 29 2 *', 'UTC', '2030-01-01', '02-29T00:00'],
    ['a name', '@daily', 'Europe/Paris', '2030-03-30', '03-30T23:00 03-31T22:00'],
    ['@midnight', '@midnight', 'UTC', '2030-01-07T12:00Z', '01-08T00:00 01-09T00:00'],
    ['a weekend', '0 0 * * SAT-SUN', 'UTC', '2030-01-04', '01-05T00:00 01-06T00:00 01-12T00:00'],
    ['a range to day 0', '0 0 * * 2,5-0/2', 'UTC', '2030-01-03', '01-04T00:00 01-06T00:00 01-08T00:00'],
    ['a range of Sunday alone', '0 0 * * sun-sun', 'UTC', '2030-01-04', '01-06T00:00 01-13T00:00'],
    ['a skipped time once', '30 2 * * *', NEW_YORK, '2030-03-09', '03-09T07:30 03-10T07:30 03-11T06:30'],
    ['a repeated time once', '30 1 * * *', NEW_YORK, '2030-11-02', '11-02T05:30 11-03T05:30 11-04T06:30'],
    ['an interval in spring', '*/30 * * * *', NEW_YORK, '2030-03-10T06:00Z', '03-10T06:30 03-10T07:00 03-10T07:30'],
    ['an interval in autumn', '30 * * * *', NEW_YORK, '2030-11-03T05:00Z', '11-03T05:30 11-03T06:30 11-03T07:30'],
    [
      'an interval in a repeated hour',
      '*/40 1 * * *',
      NEW_YORK,
      '2030-11-03T05:10Z',
      '11-03T05:40 11-03T06:00 11-03T06:40',
    ],
    ['a skipped midnight', '0 0 * * *', 'America/Santiago', '2026-09-05', '09-05T04:00 09-06T04:00 09-07T03:00'],
    [
      'half an hour of change',
      '0 * * * *',
      'Australia/Lord_Howe',
      '2026-04-04T13:10Z',
      '04-04T14:00 04-04T15:30 04-04T16:30',
    ],
  ])('fire %s', async (_, cron, timeZone, from, utc) => {
    const clients = clientsOf(await embeddedServer());
    const expected = utc.split(' ').map((time) => `${time}:00`);
    setClock(from);
    for (let left = expected.length; left >= 0; left--) {
      const worker = await declare(clients, cron, { timeZone });
      const { schedules } = await clients.admin().schedules();
      await worker.stop();
      setClock(schedules[0]!.next!.getTime());
    }
    expect(await takeTicks(await clients.wire())).toEqual(expected);
  });

  it('find the latest of thirty million missed ticks', async () => {
    const clients = clientsOf(await embeddedServer());
    for (const time of ['2030-01-01T12:00Z', '2031-01-01T12:34:56.789Z']) await visit(time, clients, '* * 0-11 * * *');
    expect(await takeTicks(await clients.wire())).toEqual(['01-01T11:59:59']);
  });

  it.each(['H', 'H(20-31)'])('put the day %s in February too, whatever the id', async (day) => {
    const clients = clientsOf(await embeddedServer());
    setClock('2030-01-31T12:00Z');
    const consumer = clients.consumer();
    for (let id = 0; id < 60; id++) consumer.schedule('tick', `0 0 ${day} * *`, { id: `${id}` });
    await consumer.start();
    const { schedules } = await clients.admin().schedules();
    expect(schedules.map(({ next }) => next?.toISOString().slice(0, 7))).toEqual(Array(60).fill('2030-02'));
    expect(new Set(schedules.map(({ next }) => next?.getUTCDate())).size).toBeGreaterThan(5);
  });

  it('give an H the same value in every worker', async () => {
    const clients = clientsOf(await embeddedServer());
    for (const hour of [10, 11, 12, 13]) await visit(`2030-01-01T${hour}:59:59.500Z`, clients, 'H H * * * *');
    const minutes = (await takeTicks(await clients.wire())).map((time) => time.slice(-5));
    expect(minutes).toEqual([minutes[0], minutes[0], minutes[0]]);
  });
});

describe('around a change of the clocks', () => {
  const CHANGES = [
    [NEW_YORK, '2026-03-08T07:00Z'],
    [NEW_YORK, '2026-11-01T06:00Z'],
    ['America/Santiago', '2026-04-05T03:00Z'],
    ['America/Santiago', '2026-09-06T04:00Z'],
    ['Australia/Lord_Howe', '2026-04-04T15:00Z'],
    ['Australia/Lord_Howe', '2026-10-03T15:30Z'],
    ['Antarctica/Troll', '2026-03-29T01:00Z'],
    ['Antarctica/Troll', '2026-10-25T01:00Z'],
  ] as const;

  /** Every fifth minute of six days, with what the zone's clocks show then, as if that were UTC. */
  function clocksOf([timeZone, change]: readonly [string, string]) {
    const format = new Intl.DateTimeFormat('sv', { timeZone, dateStyle: 'short', timeStyle: 'short' });
    return Array.from({ length: 6 * 288 }, (_, step) => {
      const time = Date.parse(change) + (step - 3 * 288) * 5 * MINUTE;
      return { time, shown: Date.parse(`${format.format(time).replace(' ', 'T')}Z`) };
    });
  }

  it.each(CHANGES)('in %s at %s, the ticks are those of watching the clocks, from wherever one starts', (...change) => {
    const clocks = clocksOf(change);
    const hours = fc.uniqueArray(fc.constantFrom(0, 1, 2, 3, 22, 23), { minLength: 1, maxLength: 3 });
    const minutes = fc.uniqueArray(fc.constantFrom(0, 20, 30, 45), { minLength: 1 });
    const offset = fc.oneof(fc.integer({ min: -1500, max: 1500 }), fc.integer({ min: -150, max: 150 }));
    fc.assert(
      fc.property(fc.option(hours), minutes, offset, (hours, minutes, offset) => {
        const matches = (shown: number) =>
          minutes.includes(new Date(shown).getUTCMinutes() as 0) &&
          (hours?.includes(new Date(shown).getUTCHours() as 0) ?? true);
        const ticks = new Set<number>();
        let furthest = clocks[0]!.shown;
        for (const { time, shown } of clocks) {
          if (matches(shown) && (!hours || shown > furthest)) ticks.add(time);
          // A fixed time that was skipped fires as late as the clocks have jumped.
          for (let skipped = furthest + 5 * MINUTE; hours && skipped < shown; skipped += 5 * MINUTE) {
            if (matches(skipped)) ticks.add(time + skipped - furthest - 5 * MINUTE);
          }
          furthest = Math.max(furthest, shown);
        }
        const sorted = [...ticks].sort((a, b) => a - b);
        const from = Date.parse(change[1]) + offset * MINUTE;

        const cron = new Cron(`${minutes.join()} ${hours?.join() ?? '*'} * * *`, change[0], '');

        expect(cron.next(from)).toBe(sorted.find((tick) => tick > from));
        expect(cron.latest(sorted[0]!, from)).toBe(sorted.findLast((tick) => tick <= from));
      }),
      { seed: 13, numRuns: 60 },
    );
  });
});

it('accepts any cron expression, or refuses it as invalid input', () => {
  const field = fc.oneof(
    fc.constantFrom('*', '?', 'L', 'H', '0', '1-5', '*/7', '5L', '1#2', 'MON', '-1', '1,'),
    fc.string(),
  );
  fc.assert(
    fc.property(fc.array(field, { minLength: 4, maxLength: 7 }), (fields) => {
      try {
        new Consumer().schedule('tick', fields.join(' '));
      } catch (error) {
        expect(error).toMatchObject({ code: 'INVALID_INPUT', field: 'cron' });
      }
    }),
    { seed: 13, numRuns: 300 },
  );
});
