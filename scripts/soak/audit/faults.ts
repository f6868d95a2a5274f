/** The broken promises that the audit has found, each with the jobs or ticks that show it. */
export class Faults extends Map<string, string[]> {
  add(what: string, example: string | number) {
    if (!this.get(what)?.push(String(example))) this.set(what, [String(example)]);
  }

  /** A line for each kind. */
  describe() {
    return [...this].map(([what, all]) => `${what} (${all.length}): ${all.slice(0, 5).join(', ')}`);
  }
}
