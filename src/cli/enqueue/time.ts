import { invalid } from '../../common/checks.js';

const DATE = String.raw`(\d{4}-\d\d-\d\d)`;
const CLOCK = String.raw`(\d\d:\d\d)(?::(\d\d)(?:[.,](\d+))?)?`;
const ZONE = String.raw`(Z|([+-])(\d\d)(?::?(\d\d))?)`;
const TIME = new RegExp(`^${DATE}(?:[T ]${CLOCK}${ZONE}?)?$`, 'i');

const FORMS = 'an ISO 8601 time, such as "2030-01-31T09:00:00Z", "2030-01-31T09:00+01:00" or "2030-01-31 09:00"';

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;

/** The digits after a second's point, as milliseconds. They are rounded up, so that the time is never early. */
const msOf = (digits: string): number =>
  Number(digits.slice(0, 3).padEnd(3, '0')) + Number(/[1-9]/.test(digits.slice(3)));

/**
 * When this machine's clock shows `shown`, which is that reading as if it were UTC. A change of the clocks repeats or
 * skips some readings. They could mean either offset, and get the later time, which is early for neither.
 */
function fromLocal(shown: number): number {
  const withOffsetAt = (time: number): number => shown + new Date(time).getTimezoneOffset() * MINUTE_MS;
  const times = [shown - DAY_MS, shown + DAY_MS].map(withOffsetAt);
  const exact = times.filter((time) => withOffsetAt(time) === time);
  return Math.max(...(exact.length > 0 ? exact : times));
}

/**
 * Reads an ISO 8601 time. Without Z or an offset it is local, and a date alone is its midnight. Errors name `field`.
 */
export function parseTime(field: string, text: unknown): Date {
  const match = typeof text === 'string' ? TIME.exec(text) : null;
  if (!match) throw invalid(field, FORMS, text);
  const [, date = '', clock = '00:00', seconds = '00', fraction = '', zone, sign, hours = '0', minutes = '0'] = match;

  // Date takes 30 February for a day of March, so only what it gives back unchanged exists.
  const exact = `${date}T${clock}:${seconds}.000Z`;
  const shown = Date.parse(exact);
  if (Number.isNaN(shown) || new Date(shown).toISOString() !== exact) {
    throw invalid(field, 'a date that exists (year-month-day), with a time from 00:00:00 to 23:59:59', text);
  }
  if (Number(hours) > 23 || Number(minutes) > 59) throw invalid(field, 'a time with an offset of at most 23:59', text);

  const offset = (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
  return new Date((zone ? shown - offset : fromLocal(shown)) + msOf(fraction));
}
