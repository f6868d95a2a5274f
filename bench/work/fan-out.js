// Sends events to three groups, and times them from the first that is sent to the last that is handled.
// A file in fan-outs/ exports `servers` and `count` as one in queues/ does, and:
//   open(ports, groups, concurrency, handlerOf)   starts a worker for each group, and resolves to (args) => a promise
//   kept                                          optional: how many jobs stay on the server for good
import { connect } from 'node:net';
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { HOST } from '../wire.js';
import { numbered } from './jobs.js';

const GROUPS = ['billing', 'mail', 'analytics'];
const CONCURRENCY = 16;
const STALL_MS = 10_000;

export async function measure(params) {
  const { contender, ports, directPorts, inFlight, warmUp, timed, otherTubes = 0 } = params;
  const { open, count, kept = 0 } = await import(`../fan-outs/${contender}.js`);
  if (otherTubes > 0) {
    const watches = Array.from({ length: otherTubes }, (_, index) => `watch some.other.tube.${index}\r\n`);
    connect(directPorts[0], HOST).resume().write(watches.join(''));
  }

  const runs = Object.fromEntries(GROUPS.map((group) => [group, new Uint8Array(warmUp + timed)]));
  let [left, onLast] = [0, undefined];
  const handlerOf = (group) => async (args) => {
    runs[group][args.n]++;
    if (--left === 0) onLast();
  };
  const send = await open(ports, GROUPS, CONCURRENCY, handlerOf);

  async function deliver(first, length) {
    const events = numbered(first, length, params).values();
    left = length * GROUPS.length;
    const handled = new Promise((resolve) => (onLast = resolve));
    const lane = async () => {
      for (const args of events) await send(args);
    };
    const start = performance.now();
    await Promise.all([handled, ...Array.from({ length: inFlight }, lane)]);
    return performance.now() - start;
  }
  await deliver(0, warmUp);
  const ms = await deliver(warmUp, timed);

  for (const deadline = Date.now() + STALL_MS; (await count(directPorts)) > kept; await pause(5)) {
    if (Date.now() > deadline) throw new Error('Events that ran are still on the server.');
  }
  if (Object.values(runs).some((each) => each.some((times) => times !== 1)))
    throw new Error('An event did not run once.');
  return { value: (timed * 1000) / ms };
}
