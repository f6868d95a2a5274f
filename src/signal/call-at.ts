import type { Slot } from './types.js';

/** The function at `index`, apart from its array so that calling it passes no `this`. */
export const callAt = <Args extends readonly unknown[]>(calls: Slot<Args>[], index: number): Slot<Args> =>
  calls[index] as Slot<Args>;
