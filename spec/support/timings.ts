import { onTestFinished } from 'vitest';
import * as timings from '../../src/common/timings.js';

type Group = keyof typeof timings;

/**
 * Makes these groups of the product's timings `times` as short, until the current spec ends. Call it before making the
 * clients. Leave any deadline that the spec must not meet long enough for a busy machine.
 */
export function speedUp(times: number, ...groups: Group[]) {
  for (const group of groups) {
    const values: Record<string, number> = timings[group];
    const before = { ...values };
    for (const [name, ms] of Object.entries(before)) values[name] = Math.ceil(ms / times);
    onTestFinished(() => void Object.assign(values, before));
  }
}

/** The NODE_OPTIONS that do the same in a process which runs the built package, and in its children and threads. */
export function spedUp(times: number, ...groups: Group[]) {
  const program = `
    import * as timings from ${JSON.stringify(new URL('../../dist/common/timings.js', import.meta.url))};
    for (const values of ${JSON.stringify(groups)}.map((group) => timings[group])) {
      for (const name in values) values[name] = Math.ceil(values[name] / ${times});
    }`;
  return `--import=data:text/javascript,${encodeURIComponent(program)}`;
}
