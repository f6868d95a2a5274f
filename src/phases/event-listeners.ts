import { Slots } from '../signal/index.js';
import type { Phase } from './types.js';

/** The phases, in order. */
export const phases: readonly Phase[] = ['before', 'on', 'after'];

/** Who listens to one event. A phase has slots only while something is connected to it. */
export class EventListeners {
  before: Slots<unknown[]> | undefined;
  on: Slots<unknown[]> | undefined;
  after: Slots<unknown[]> | undefined;

  /** Whether anything is connected. Once nothing is, this object is dropped, and a new one may take its place. */
  live = false;

  readonly #changed: () => void;

  /** `changed` is called whenever a slot or subscriber comes or goes. */
  constructor(changed: () => void) {
    this.#changed = changed;
  }

  /** The slots to connect to. New ones are kept only once something is connected, so use them at once. */
  open(phase: Phase): Slots<unknown[]> {
    const slots: Slots<unknown[]> =
      this[phase] ??
      new Slots(() => {
        this[phase] = slots.size > 0 ? slots : undefined;
        this.live = phases.some((each) => this[each]);
        this.#changed();
      });
    return slots;
  }
}
