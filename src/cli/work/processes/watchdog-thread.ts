// A thread of each child process, for the two things that a blocked main thread cannot do: to tell the parent that a job
// is past its time limit, and to end the process when the parent has died. It loads nothing but Node, to stay small.
import { Socket } from 'node:net';
import { type MessagePort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import type { Delivery } from '../../../jobs/running/work-channel.js';
import { type BlockReport, clock, RUNNING, TICK_MS, TURNS, WATCHDOG_FD, type WatchdogMessage } from './messages.js';

// Blocks are counted in ticks and not by the clock, so that a process which was suspended does not look blocked.
/** A job that yields this soon is left to its own timer. The server takes no job back until half a second after that. */
const JOB_TICKS = 4;
/** For a block by code that is no running job's, such as a handler that has timed out already. */
const OTHER_TICKS = 300;
/** For the main thread to hand its jobs back. */
const ORPHAN_MS = 1000;

const { cells, port } = workerData as { cells: Int32Array; port: MessagePort };
const works = new Map<number, { readonly delivery: Delivery; deadline: number }>();
const seen = { turns: 0, running: 0, blockedTicks: 0, sameWorkTicks: 0, loaded: false };

function take(message: WatchdogMessage): void {
  if (message[0] === 'loaded') seen.loaded = true;
  else if (message[0] === 'began') works.set(message[1], { deadline: message[2], delivery: message[3] });
  else if (message[0] === 'ended') works.delete(message[1]);
  else Object.assign(works.get(message[1]) ?? {}, { deadline: message[2] });
}

function look(): BlockReport | undefined {
  const [turns, running] = [Atomics.load(cells, TURNS), Atomics.load(cells, RUNNING)];
  // Read here and not by a listener, so that a busy worker does not wake this thread for each job.
  for (let next; (next = receiveMessageOnPort(port));) take(next.message as WatchdogMessage);
  // Compiling the file may block for long.
  seen.blockedTicks = turns === seen.turns && seen.loaded ? seen.blockedTicks + 1 : 0;
  seen.sameWorkTicks = turns === seen.turns && running === seen.running ? seen.sameWorkTicks + 1 : 0;
  Object.assign(seen, { turns, running });

  const now = clock();
  const work = seen.sameWorkTicks >= JOB_TICKS ? works.get(running) : undefined;
  const blocker = work && now > work.deadline ? work : undefined;
  const hopeless = seen.blockedTicks >= OTHER_TICKS && [...works.values()].every(({ deadline }) => now > deadline);
  if (!blocker && !hopeless) return undefined;
  const others = [...works.values()].filter((other) => other !== blocker);
  return { blocker: blocker?.delivery, others: others.map(({ delivery }) => delivery) };
}

const parent = new Socket({ fd: WATCHDOG_FD })
  .on('error', () => undefined)
  .on('close', () => setTimeout(() => process.kill(process.pid, 'SIGKILL'), ORPHAN_MS))
  .resume();

const ticks = setInterval(() => {
  const report = look();
  if (!report) return;
  clearInterval(ticks);
  parent.write(`${JSON.stringify(report)}\n`);
}, TICK_MS);
