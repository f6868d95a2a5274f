const TIME = /^((?:\d{4}|[+-]\d{6})-\d\d-\d\d)[T ](\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d))$/;

/** Reads a time of RFC 3339, as other languages write it. `Date` alone would take a local time, and 30 February. */
export function readDate(text: string): Date | undefined {
  const [, day, time] = TIME.exec(text) ?? [];
  if (day === undefined || time === undefined) return undefined;
  const [date, midnight] = [new Date(`${day}T${time}`), new Date(`${day}T00:00Z`)];
  return !Number.isNaN(date.getTime()) && midnight.getUTCDate() === Number(day.slice(-2)) ? date : undefined;
}
