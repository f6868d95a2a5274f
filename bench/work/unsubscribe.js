// Unsubscribes the same number of slots in all, from signals of one size.
import { performance } from 'node:perf_hooks';
import { Signal } from '../../dist/index.js';

const SLOTS_PER_PASS = 100_000;
const TIMED_PASSES = 3;

/** Returns the milliseconds that unsubscribing took. */
function pass(size, newestFirst) {
  let calls = 0;
  const signals = Array.from({ length: SLOTS_PER_PASS / size }, () => new Signal());
  const subscriptions = signals.flatMap((signal) => Array.from({ length: size }, () => signal.connect(() => calls++)));
  if (newestFirst) subscriptions.reverse();
  for (const signal of signals) signal.emit();
  if (calls !== SLOTS_PER_PASS) throw new Error('A connected slot was not called.');
  globalThis.gc();

  const start = performance.now();
  for (const subscription of subscriptions) subscription.unsubscribe();
  // Timed too, in case it pays for work that unsubscribing put off.
  for (const signal of signals) signal.emit();
  const elapsed = performance.now() - start;

  if (calls !== SLOTS_PER_PASS) throw new Error('A slot was called after it was unsubscribed.');
  return elapsed;
}

/** The contender is the number of slots on each signal. */
export function measure({ contender, newestFirst }) {
  const size = Number(contender);
  pass(size, newestFirst);
  let elapsed = 0;
  for (let count = 0; count < TIMED_PASSES; count++) elapsed += pass(size, newestFirst);
  return { value: (elapsed * 1e6) / (TIMED_PASSES * SLOTS_PER_PASS) };
}
