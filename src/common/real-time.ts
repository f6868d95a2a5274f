// Timers and a clock that a test runner's fake timers do not reach. Sockets and servers run in real time whatever a test
// fakes, so the code that waits for them must too, or it would hang. They are taken once, as a runner may later replace
// the members of Node's modules as well as the globals.
import * as hooks from 'node:perf_hooks';
import * as timers from 'node:timers';

export const { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate, clearImmediate } = timers;
export const { performance } = hooks;

/** `process.nextTick`. If it was fake before this module loaded, the real one is out of reach, and an immediate serves. */
export const nextTick: (callback: () => void) => void =
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it does not use `this`
  'clock' in process.nextTick ? setImmediate : process.nextTick;

export const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** Resolves once the event loop has come round. */
export const nextTurn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));
