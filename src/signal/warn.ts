// Not common/unknown-options.ts, which would take a tenth of the root bundle.

/** Options that are made from data could have no end of keys. */
const MAX_WARNINGS = 100;

const warned = new Set<string>();

/** Tells of a mistake that the program can run with, once. */
export function warn(message: string): void {
  if (warned.has(message) || warned.size >= MAX_WARNINGS) return;
  warned.add(message);
  console.warn(`signalstalk: ${message}`);
}
