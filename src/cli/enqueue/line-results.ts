import type { TrackedPut } from './servers.js';

/** The first and the last line of a run of jobs. It may have blank lines within. */
export type Range = [first: number, last: number];

/** What became of each line of a file. A line that is in none of the ranges was stored once. */
export class LineResults {
  /** Jobs that a server confirmed. */
  stored = 0;
  /** No server has them. */
  readonly notStored: Range[] = [];
  /** Written to a server that never answered, and confirmed by no other. */
  readonly maybeStored: Range[] = [];
  /** Written to a server that never answered, and then confirmed by another. */
  readonly maybeTwice: Range[] = [];
  #previous: Range[] | undefined;

  /** Takes jobs in the order of their lines. */
  add(line: number, { receipt, unconfirmed }: TrackedPut): void {
    if (receipt) this.stored++;
    if (unconfirmed) this.#extend(receipt ? this.maybeTwice : this.maybeStored, line, line);
    else this.#extend(receipt ? undefined : this.notStored, line, line);
  }

  /** Takes the rest of the file, which was never sent. */
  addUnsent(first: number, last: number): void {
    this.#extend(this.notStored, first, last);
  }

  #extend(ranges: Range[] | undefined, first: number, last: number): void {
    const open = ranges === this.#previous ? ranges?.at(-1) : undefined;
    if (open) open[1] = last;
    else ranges?.push([first, last]);
    this.#previous = ranges;
  }
}

/** As in "line 7" and "lines 1-500, 731". */
export function linesOf(ranges: readonly Range[]): string {
  const texts = ranges.map(([first, last]) => (first === last ? String(first) : `${first}-${last}`));
  return `${/^\d+$/.test(texts.join()) ? 'line' : 'lines'} ${texts.join(', ')}`;
}
