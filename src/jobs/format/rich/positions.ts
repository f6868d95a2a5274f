/** Positions from the first to the last, both included. */
export type Range = [first: number, last: number];

/** Rising positions, as in "0-3,7". */
export function writePositions(positions: readonly number[]): string {
  const ranges: Range[] = [];
  for (const position of positions) {
    const range = ranges.at(-1);
    if (range?.[1] === position - 1) range[1] = position;
    else ranges.push([position, position]);
  }
  return ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join();
}

/** Undefined unless `text` is positions in a list of this `length`. */
export function readPositions(text: unknown, length: number): Range[] | undefined {
  if (typeof text !== 'string') return undefined;
  const ranges = text.split(',').map((part): Range => {
    const [, first, last = first] = /^(\d{1,10})(?:-(\d{1,10}))?$/.exec(part) ?? [];
    return [Number(first), Number(last)];
  });
  return ranges.every(([first, last]) => first <= last && last < length) ? ranges : undefined;
}
