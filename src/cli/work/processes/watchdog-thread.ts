// A thread of each child process, for the two things that a blocked main thread cannot do: to tell the parent that a
// job is past its time limit, and to end the process when the parent has died. It loads nothing but Node, to stay
// small.
import { Socket } from 'node:net';
import { parentPort, workerData } from 'node:worker_threads';
import { processTimings } from '../../../common/timings.js';
import { type BlockReport, WATCHDOG_FD } from './messages.js';
import { clock, LOADED, readWorkTable, RUNNING, TURNS } from './shared-memory.js';

// Blocks are counted in ticks and not by the clock, so that a process which was suspended does not look blocked.
/**
 * A job that yields this soon is left to its own timer. The server takes no job back until half a second after that.
 */
const JOB_TICKS = 4;
/** For a block by code that is no running job's, such as a handler that has timed out already. */
const OTHER_TICKS = 300;

const { cells, table } = workerData as { cells: Int32Array; table: Float64Array };
const servers: string[] = [];
parentPort?.on('message', (server: string) => servers.push(server));
const seen = { turns: 0, running: 0, blockedTicks: 0, sameWorkTicks: 0 };

function look(): BlockReport | undefined {
  const [turns, running] = [Atomics.load(cells, TURNS), Atomics.load(cells, RUNNING)];
  // Compiling the file may block for long.
  seen.blockedTicks = turns === seen.turns && Atomics.load(cells, LOADED) === 1 ? seen.blockedTicks + 1 : 0;
  seen.sameWorkTicks = turns === seen.turns && running === seen.running ? seen.sameWorkTicks + 1 : 0;
  Object.assign(seen, { turns, running });
  const [byOneWork, forLong] = [seen.sameWorkTicks >= JOB_TICKS, seen.blockedTicks >= OTHER_TICKS];
  if (!byOneWork && !forLong) return undefined;

  const now = clock();
  const works = readWorkTable(table, servers);
  const late = works.filter(({ deadline }) => now > deadline);
  const blocker = byOneWork ? late.find(({ number }) => number === running) : undefined;
  if (!blocker && !(forLong && late.length === works.length)) return undefined;
  return { blocker: blocker?.delivery ?? null };
}

const parent = new Socket({ fd: WATCHDOG_FD })
  .on('error', () => undefined)
  .on('close', () => setTimeout(() => process.kill(process.pid, 'SIGKILL'), processTimings.orphanMs))
  .resume();

const ticks = setInterval(() => {
  const report = look();
  if (!report) return;
  clearInterval(ticks);
  parent.write(`${JSON.stringify(report)}\n`);
}, processTimings.tickMs);
