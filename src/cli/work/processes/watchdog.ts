import { subscribe } from 'node:diagnostics_channel';
import { MessageChannel, Worker } from 'node:worker_threads';
import { workChannel, type WorkEvent } from '../../../jobs/running/work-channel.js';
import { clock, TICK_MS, TURNS, type WatchdogMessage } from './messages.js';
import { RunningWork } from './running-work.js';

const MAX_NUMBER = 2 ** 31 - 1;

/** Starts the watchdog's thread, and keeps it told of the main thread. Neither keeps the process alive. */
export function startWatchdog(): { readonly loaded: () => void } {
  const cells = new Int32Array(new SharedArrayBuffer(2 * Int32Array.BYTES_PER_ELEMENT));
  const { port1: port, port2 } = new MessageChannel();
  const post = (...message: WatchdogMessage): void => port.postMessage(message);
  // With no flags and no environment, what the user preloads does not run in the thread as well.
  const options = { workerData: { cells, port: port2 }, transferList: [port2], execArgv: [], env: {} };
  new Worker(new URL('./watchdog-thread.js', import.meta.url), options).unref();
  setInterval(() => Atomics.add(cells, TURNS, 1), TICK_MS).unref();

  const running = new RunningWork(cells);
  const numbers = new Map<object, number>();
  let last = 0;
  subscribe(workChannel.name, (message) => {
    const event = message as WorkEvent;
    if (event.type === 'began') {
      last = (last % MAX_NUMBER) + 1;
      numbers.set(event.work, last);
      if (event.concurrency > 1 || numbers.size > 1) running.follow();
      post('began', last, clock() + event.msLeft, event.delivery);
      running.enter(last);
      return;
    }
    const number = numbers.get(event.work);
    if (number === undefined) return;
    if (event.type === 'extended') post('extended', number, clock() + event.msLeft);
    else if (numbers.delete(event.work)) post('ended', number);
  });
  return { loaded: () => post('loaded') };
}
