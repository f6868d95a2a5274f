import type { CronExpression } from 'cron-parser';
import { invalid, show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { messageOf } from '../model/index.js';
import { loadCronParser } from './load-cron-parser.cjs';

/** A change of a zone's clocks. The offsets are milliseconds ahead of UTC, and are equal if there is no change. */
interface ClockChange {
  readonly at: number;
  readonly before: number;
  readonly after: number;
}

/** An IANA time zone, as Node knows it. */
class TimeZone {
  readonly #format: Intl.DateTimeFormat | undefined;

  constructor(name: unknown) {
    if (name === 'UTC') return;
    try {
      if (typeof name !== 'string') throw new TypeError();
      this.#format = new Intl.DateTimeFormat('en-US', { timeZone: name, timeZoneName: 'longOffset' });
    } catch {
      throw invalid('timeZone', 'the name of a time zone, such as "Europe/Paris"', name);
    }
  }

  /** The change between two times, which must be so near that there is at most one. */
  changeBetween(start: number, end: number): ClockChange {
    const [before, after] = [this.#offsetAt(start), this.#offsetAt(end)];
    let [early, late] = [start, end];
    while (before !== after && late - early > 1) {
      const middle = Math.floor((early + late) / 2);
      if (this.#offsetAt(middle) === before) early = middle;
      else late = middle;
    }
    return { at: late, before, after };
  }

  #offsetAt(time: number): number {
    const [, sign = '+', hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(this.#format?.format(time) ?? '') ?? [];
    return (sign === '+' ? 1 : -1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
  }
}

const DAY_MS = 86_400_000;
const MAX_LENGTH = 1000;
/** An expression that matches only times which the clocks skip would be searched for ever. */
const MAX_SEARCHES = 200;
const LAST_DAY_OF_EVERY_MONTH = 28;

/** Spells for cron-parser what other crons take: `@midnight`, and Sunday as the end of a range. */
function respelled(fields: readonly string[]): string[] {
  if (fields[0] === '@midnight') return ['@daily'];
  const toSunday = /\b([1-6]|MON|TUE|WED|THU|FRI|SAT)-(?:SUN|0)\b/gi;
  return fields.with(-1, fields.at(-1)?.replace(toSunday, '$1-7') ?? '');
}

/** Narrows each `H` of a day of the month to the days that every month has, unless its range has none of them. */
function inEveryMonth(days: string): string {
  return days.replace(/H(?:\((\d+)-(\d+)\))?(?=,|$)/g, (hash, first: string | undefined, last: string | undefined) => {
    const [from, to] = [Number(first ?? 1), Math.min(Number(last ?? Infinity), LAST_DAY_OF_EVERY_MONTH)];
    return from <= to ? `H(${from}-${to})` : hash;
  });
}

function parse(expression: unknown, seed: string): CronExpression {
  const fields =
    typeof expression === 'string' && expression.length <= MAX_LENGTH ? expression.trim().split(/\s+/) : [];
  // cron-parser would fill in the fields that are missing.
  if (fields.length !== 5 && fields.length !== 6 && !/^@\w+$/.test(fields.join(' '))) {
    throw invalid('cron', 'five fields, or six with the seconds first, as in "0 9 * * MON"', expression);
  }
  const { CronExpressionParser } = loadCronParser();
  const read = (texts: readonly string[]): CronExpression =>
    CronExpressionParser.parse(respelled(texts).join(' '), { tz: 'UTC', hashSeed: seed });
  try {
    const parsed = read(fields);
    const days = fields.at(-3);
    // Narrowing moves most days, so a day that every month has stays where it is.
    const isLate = parsed.fields.dayOfMonth.values.some((day) => Number(day) > LAST_DAY_OF_EVERY_MONTH);
    return isLate && days ? read(fields.with(-3, inEveryMonth(days))) : parsed;
  } catch (cause) {
    const neverFires = messageOf(cause).includes('explicit day of month');
    const problem = neverFires ? 'can never fire: its months have no such day' : `is wrong: ${messageOf(cause)}`;
    throw new InvalidInputError('cron', `The cron expression ${show(expression)} ${problem}.`, { cause });
  }
}

/**
 * The ticks of a cron expression in a time zone. All times are milliseconds since 1970.
 *
 * cron-parser is given the time on the zone's clocks as if it were UTC. Left to deal with clock changes itself, it
 * skips or repeats a tick depending on where it starts, and throws where the clocks move by half an hour.
 */
export class Cron {
  readonly #text: string;
  readonly #expression: CronExpression;
  readonly #zone: TimeZone;
  /** An interval goes on through a change of the clocks, whereas a fixed time of day runs once. */
  readonly #isInterval: boolean;

  /** `seed` decides what an `H` stands for. It throws for an expression that is wrong or can never fire. */
  constructor(expression: string, timeZone: unknown, seed: string) {
    this.#expression = parse(expression, seed);
    this.#text = expression;
    this.#zone = new TimeZone(timeZone);
    const belowHours = expression.trim().split(/\s+/).slice(0, -4);
    this.#isInterval = this.#expression.fields.hour.values.length === 24 || /[*/]/.test(belowHours.join());
    this.next(Date.now());
  }

  /** The first tick that is later than `time`. */
  next(time: number): number {
    for (let from = time, searches = 0; searches < MAX_SEARCHES; searches++) {
      const tick = this.#nextAround(from, this.#zone.changeBetween(from - DAY_MS, from + DAY_MS));
      if (tick <= from + DAY_MS) return tick;
      // The zone's offset may be another by then.
      from = Math.max(from + DAY_MS, tick - DAY_MS);
    }
    throw this.#neverFires();
  }

  /** The last tick that is not later than `time`, given a `first` tick that is not either. */
  latest(first: number, time: number): number {
    let tick = first;
    // There is no tick after `beyond` up to `time`. Halving the gap takes few steps, however many ticks were missed.
    for (let beyond = time; this.next(tick) <= time;) {
      const middle = Math.floor((tick + beyond) / 2);
      const found = this.next(middle);
      if (found <= time) tick = found;
      else beyond = middle;
    }
    return tick;
  }

  #nextAround(from: number, { at, before, after }: ClockChange): number {
    if (before === after) return this.#nextWithOffset(from, before);
    // A fixed time that the clocks skip is read by the old offset, and one that they repeat counts only the first time.
    const oldEnd = this.#isInterval ? at : at + Math.max(0, after - before);
    const newStart = this.#isInterval ? at : at + Math.max(0, before - after);
    const byOld = this.#nextWithOffset(from, before);
    const byNew = this.#nextWithOffset(Math.max(from, newStart - 1), after);
    return byOld < oldEnd ? Math.min(byOld, byNew) : byNew;
  }

  #nextWithOffset(from: number, offset: number): number {
    let tick: number;
    try {
      this.#expression.reset(new Date(Math.floor(from / 1000) * 1000 + offset));
      tick = this.#expression.next().getTime() - offset;
    } catch (cause) {
      throw this.#neverFires(cause);
    }
    if (tick > from) return tick;
    throw this.#neverFires();
  }

  #neverFires(cause?: unknown): InvalidInputError {
    return new InvalidInputError('cron', `The cron expression ${show(this.#text)} can never fire.`, { cause });
  }
}
