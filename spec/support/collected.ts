import { setImmediate } from 'node:timers/promises';

/** Whether the garbage collector can free what `reference` points to. */
export async function collected(reference: WeakRef<object>): Promise<boolean> {
  // A WeakRef holds its target until the current task ends.
  await setImmediate();
  gc!();
  return reference.deref() === undefined;
}

/** By how many bytes `work` grows the heap, after garbage collection. */
export function heapGrowth(work: () => void): number {
  gc!();
  const before = process.memoryUsage().heapUsed;
  work();
  gc!();
  return process.memoryUsage().heapUsed - before;
}
