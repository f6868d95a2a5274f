import type { Fields } from '../fields.js';

const DAY_MS = 86_400_000;
const MAX_ZONE_LENGTH = 64;

/** More than there are zones, so only names that are made up can fill it. */
const MAX_FORMATS = 1000;
/** Making one takes far longer than reading a job. */
const formats = /* @__PURE__ */ new Map<string, Intl.DateTimeFormat | undefined>();

/** Undefined for a zone that Node does not know. */
function formatFor(zone: string): Intl.DateTimeFormat | undefined {
  if (formats.has(zone) || zone.length > MAX_ZONE_LENGTH) return formats.get(zone);
  if (formats.size >= MAX_FORMATS) formats.clear();
  try {
    formats.set(zone, new Intl.DateTimeFormat('en-US', { timeZone: zone, timeZoneName: 'longOffset' }));
  } catch {
    formats.set(zone, undefined);
  }
  return formats.get(zone);
}

/** As in `+01:00`. Throws for a time that is not valid. */
const offsetAt = (format: Intl.DateTimeFormat, time: number): string =>
  /GMT(.+)$/.exec(format.format(time))?.[1] ?? '+00:00';

/** Of a time that occurs twice as the clocks go back, PHP stores no more than the clock shows. This takes the first. */
function offsetIn(zone: string, clock: string): string | undefined {
  const format = formatFor(zone);
  if (!format) return undefined;
  try {
    const about = Date.parse(`${clock}Z`);
    const candidates = [offsetAt(format, about - DAY_MS), offsetAt(format, about + DAY_MS)];
    return candidates.find((offset) => offsetAt(format, Date.parse(clock + offset)) === offset);
  } catch {
    return undefined;
  }
}

function offsetOf({ timezone, timezone_type: type }: Fields, clock: string): string | undefined {
  if (typeof timezone !== 'string' || typeof type !== 'number') return undefined;
  if (['UTC', 'GMT', 'Z'].includes(timezone)) return '+00:00';
  if (type === 1) return /^[+-]\d\d:\d\d$/.test(timezone) ? timezone : undefined;
  // Type 2 is an abbreviation, such as IST, which has several meanings.
  return type === 3 ? offsetIn(timezone, clock) : undefined;
}

/** The time in ISO 8601, if these are the properties of a DateTime or a Carbon whose offset can be known. */
export function isoTimeOf(properties: Fields): string | undefined {
  const { date } = properties;
  if (typeof date !== 'string' || !/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{6}$/.test(date)) return undefined;
  const clock = date.replace(' ', 'T');
  const offset = offsetOf(properties, clock);
  return offset === undefined ? undefined : clock + offset;
}
