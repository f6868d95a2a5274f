import { invalid } from '../../common/checks.js';

/** A change of a zone's clocks. The offsets are milliseconds ahead of UTC, and are equal if there is no change. */
export interface ClockChange {
  readonly at: number;
  readonly before: number;
  readonly after: number;
}

/** An IANA time zone, as Node knows it. */
export class TimeZone {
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
