import { subscribe } from 'node:diagnostics_channel';
import { Worker } from 'node:worker_threads';
import { processTimings } from '../../../common/timings.js';
import { workChannel, type WorkEvent } from '../../../jobs/internal/index.js';
import { clock, LOADED, TURNS } from './messages.js';
import { RunningWork } from './running-work.js';
import { newWorkTable, WorkTableWriter } from './work-table.js';

const MAX_NUMBER = 2 ** 31 - 1;

/** Starts the watchdog's thread, and keeps it told of the main thread. Neither keeps the process alive. */
export function startWatchdog(): { readonly loaded: () => void } {
  const cells = new Int32Array(new SharedArrayBuffer(3 * Int32Array.BYTES_PER_ELEMENT));
  const table = newWorkTable();
  // With no flags and no environment, what the user preloads does not run in the thread as well.
  const options = { workerData: { cells, table }, execArgv: [], env: {} };
  const thread = new Worker(new URL('./watchdog-thread.js', import.meta.url), options);
  thread.unref();
  setInterval(() => Atomics.add(cells, TURNS, 1), processTimings.tickMs).unref();

  const running = new RunningWork(cells);
  const works = new WorkTableWriter(table, (server) => thread.postMessage(server));
  let number = 0;
  subscribe(workChannel.name, (message) => {
    const event = message as WorkEvent;
    if (event.type === 'began') {
      number = (number % MAX_NUMBER) + 1;
      works.add(event.work, { number, deadline: clock() + event.msLeft, delivery: event.delivery });
      if (event.concurrency > 1 || works.size > 1) running.follow();
      running.enter(number);
    } else if (event.type === 'extended') {
      works.extend(event.work, clock() + event.msLeft);
    } else {
      works.remove(event.work);
    }
  });
  return { loaded: () => void Atomics.store(cells, LOADED, 1) };
}
