import { callAt } from './call-at.js';
import { guard } from './guard.js';
import { type Signal, slotsOf } from './signal.js';

/**
 * `emit` for observers that must not disturb the emitter or each other: what a slot throws, or its promise rejects
 * with, goes to `report`, and the rest still run.
 */
export function emitIsolated<Args extends unknown[]>(
  signal: Signal<Args>,
  report: (error: unknown) => void,
  ...args: Args
): void {
  const { calls } = slotsOf(signal);
  for (let index = 0, count = calls.length; index < count; index++) guard(callAt(calls, index), report)(...args);
}
