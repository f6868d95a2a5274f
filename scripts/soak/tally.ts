/** How often each thing happened. */
export class Tally extends Map<string, number> {
  add(what: string, count = 1) {
    if (count > 0) this.set(what, (this.get(what) ?? 0) + count);
  }

  get total() {
    return [...this.values()].reduce((sum, count) => sum + count, 0);
  }
}

/** Prints one figure of the table, with its parts below it. */
export function print(label: string, figure: number | string, parts = new Tally()) {
  console.log(`${label.padEnd(12)}${String(figure).padStart(7)}`);
  for (const [what, number] of [...parts].sort()) console.log(`${String(number).padStart(19)}  ${what}`);
}
