// The main thread's side of the watchdog. It writes down what `watchdog-thread.ts` reads once this thread is blocked.
import { createHook, executionAsyncResource } from 'node:async_hooks';
import { subscribe } from 'node:diagnostics_channel';
import { Worker } from 'node:worker_threads';
import { processTimings } from '../../../common/timings.js';
import { workChannel, type WorkEvent } from '../../../jobs/internal/index.js';
import { clock, LOADED, newWorkTable, RUNNING, TURNS, WorkTableWriter } from './shared-memory.js';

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

const WORK = Symbol('signalstalk.work');

type Resource = { [WORK]?: number };

/**
 * Keeps the number of the work whose code is running where another thread can read it. An `AsyncLocalStorage` cannot be
 * read from there, so this follows promises, timers and callbacks in the same way itself.
 */
class RunningWork {
  readonly #cells: Int32Array;
  /** The work of each callback that the running one was called from. */
  readonly #outer: number[] = [];
  #current = 0;
  #following = false;

  constructor(cells: Int32Array) {
    this.#cells = cells;
  }

  /** The code that runs from here on is `work`'s. */
  enter(work: number): void {
    this.#current = this.#cells[RUNNING] = work;
  }

  /**
   * Following slows every promise down, so it waits until works can overlap. Until then, the last to enter is running.
   */
  follow(): void {
    if (this.#following) return;
    this.#following = true;
    createHook({
      init: (_id, _type, _trigger, resource: Resource) => {
        // Some resources are used again, so one that is nobody's has to say so too.
        resource[WORK] = this.#current;
      },
      before: () => {
        this.#outer.push(this.#current);
        this.enter((executionAsyncResource() as Resource)[WORK] ?? 0);
      },
      after: () => {
        this.#current = this.#outer.pop() ?? 0;
        // Between callbacks the last one stays, so that a work which loops over settled promises is seen all the time.
        if (this.#outer.length > 0) this.#cells[RUNNING] = this.#current;
      },
    }).enable();
  }
}
