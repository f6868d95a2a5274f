// The link's clock. Node's timers are good to about 1 ms, so it sleeps with Atomics.wait, which takes fractions of one.
// While it sleeps it reads no socket. So a server's many small writes wake nobody, and the next read takes them all.
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';

/** Half of 2 ms, less about what it takes to wake the relay and to pass a chunk on. */
const ONE_WAY_MS = 0.94;
/** The longest sleep between two looks at the sockets. */
const STEP_MS = 0.33;
/** About how late the system ends a sleep. */
const OVERSLEEP_MS = 0.07;

const neverSet = new Int32Array(new SharedArrayBuffer(4));
/** What is in flight, oldest first. While it is empty, the process waits for its sockets and uses no CPU. */
const inFlight = [];
let lastSleepMs = 0;

/** Calls `deliver` one way's delay after the arrival of what was just read. Calls keep their order. */
export function later(deliver) {
  // What was read after a sleep arrived, on average, halfway through it.
  inFlight.push({ deliver, dueAt: performance.now() - lastSleepMs / 2 + ONE_WAY_MS });
  if (inFlight.length === 1) setImmediate(step);
}

function step() {
  const before = performance.now();
  const sleepMs = Math.min(STEP_MS, inFlight[0].dueAt - before) - OVERSLEEP_MS;
  if (sleepMs > 0) Atomics.wait(neverSet, 0, 0, sleepMs);
  const now = performance.now();
  while (inFlight[0]?.dueAt <= now + OVERSLEEP_MS) inFlight.shift().deliver();

  const isIdle = inFlight.length === 0;
  lastSleepMs = isIdle ? 0 : Math.min(STEP_MS, now - before);
  if (!isIdle) setImmediate(step);
}
