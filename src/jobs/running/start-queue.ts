import { Fifo } from '../../common/fifo.js';
import { clearImmediate, nextTick, setImmediate } from '../../common/real-time.js';

/** What a `StartQueue` calls. */
export interface StartQueueOwner<Item> {
  start(item: Item): void;
  /** The item that was started last has run as far as it can without I/O or a timer. */
  started(): void;
  /** The queue is empty again after a `pause`. */
  caughtUp(): void;
}

const resolved = Promise.resolve();

/**
 * Starts jobs one at a time. Each runs until it waits for I/O or a timer before the next begins, so that a job which
 * blocks the event loop, even behind an async hook, is noticed before another one adds to the block.
 */
export class StartQueue<Item> {
  /** The items that have not started, the oldest first. */
  readonly waiting = new Fifo<Item>();
  readonly #owner: StartQueueOwner<Item>;
  /** Whether a step is scheduled. */
  #stepping = false;
  #pause: 'none' | 'for I/O' | 'catching up' = 'none';
  #immediate: NodeJS.Immediate | undefined;

  constructor(owner: StartQueueOwner<Item>) {
    this.#owner = owner;
  }

  add(item: Item): void {
    this.waiting.push(item);
    this.#resume();
  }

  /** Starts nothing until the event loop has read its sockets. One immediate would not ensure that. */
  pause(): void {
    this.#pause = 'for I/O';
    clearImmediate(this.#immediate);
    this.#immediate = setImmediate(() => {
      this.#immediate = setImmediate(() => {
        this.#pause = 'catching up';
        this.#resume();
      });
    });
  }

  #resume(): void {
    if (this.#stepping) return;
    this.#stepping = true;
    nextTick(this.#step);
  }

  readonly #step = (): void => {
    const item = this.#pause === 'for I/O' ? undefined : this.waiting.shift();
    if (item !== undefined) {
      void resolved.then(this.#afterMicrotasks);
      this.#owner.start(item);
      return;
    }
    this.#stepping = false;
    if (this.#pause !== 'catching up') return;
    this.#pause = 'none';
    this.#owner.caughtUp();
  };

  // A tick that a microtask schedules runs only once no microtask is left.
  readonly #afterMicrotasks = (): void => nextTick(this.#next);

  readonly #next = (): void => {
    this.#owner.started();
    this.#step();
  };
}
