import { createHook, executionAsyncResource } from 'node:async_hooks';
import { RUNNING } from './messages.js';

const WORK = Symbol('signalstalk.work');

type Resource = { [WORK]?: number };

/**
 * Keeps the number of the work whose code is running where another thread can read it. An `AsyncLocalStorage` cannot be
 * read from there, so this follows promises, timers and callbacks in the same way itself.
 */
export class RunningWork {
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

  /** Following slows every promise down, so it waits until works can overlap. Until then, the last to enter is running. */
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
