import { clearTimeout, setTimeout } from '../../common/real-time.js';

const MAX_MS = 20;

/** Says when to ask an empty server again, if no connection can wait on it: after 1, 2, 4 and so on up to 20 ms. */
export class PollTimer {
  readonly #poll: () => void;
  #timer: NodeJS.Timeout | undefined;
  #ms = 1;

  constructor(poll: () => void) {
    this.#poll = poll;
  }

  /** Does nothing if it is running already. */
  start(): void {
    this.#timer ??= setTimeout(this.#onTimer, this.#ms);
  }

  /** Goes back to the shortest interval. */
  reset(): void {
    this.#ms = 1;
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  readonly #onTimer = (): void => {
    this.#timer = undefined;
    this.#ms = Math.min(MAX_MS, this.#ms * 2);
    this.#poll();
  };
}
