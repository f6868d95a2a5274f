import { isObservable, Subject } from 'rxjs';
import { isPromise, Slots } from '../signal/index.js';
import type { Phase } from './types.js';

/** The phases, in order. */
export const phases: readonly Phase[] = ['before', 'on', 'after'];

/** What a listener returned, as far as it is looked at. */
type Result = { subscribe?: unknown } | null;

/** Takes what a listener returned to `emit`, and throws if going on would lose a veto or leave work undone. */
function checkUnawaited(result: Result, event: string, phase: Phase): void {
  if (isPromise(result)) {
    // This starts a thenable that runs only once it is awaited, such as a query builder.
    const promise = Promise.resolve(result);
    if (phase !== 'before') return;
    // The refusal is the error to see. A rejection would end the process even after that was caught.
    promise.catch(() => undefined);
  } else {
    // `isObservable` is slow for a hot path, so most objects must not reach it.
    if (!result?.subscribe || !isObservable(result)) return;
    // Subscribing to a Subject starts no work. What its `pipe` returns is a Subject too, but has a `source`.
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- RxJS has no other way to tell
    if (phase !== 'before' && result instanceof Subject && !result.source) return;
  }
  throw new TypeError(
    `A listener returned a promise or an Observable ${phase} "${event}". Use emitAsync, or return nothing.`,
  );
}

/** Who listens to one event. A phase has slots only while something is connected to it. */
export class EventListeners {
  before: Slots<unknown[]> | undefined;
  on: Slots<unknown[]> | undefined;
  after: Slots<unknown[]> | undefined;

  /** Whether anything is connected. Once nothing is, this object is dropped, and a new one may take its place. */
  live = false;

  readonly #event: string;
  readonly #changed: () => void;

  /** `changed` is called whenever a slot or subscriber comes or goes. */
  constructor(event: string, changed: () => void) {
    this.#event = event;
    this.#changed = changed;
  }

  /** The slots to connect to. New ones are kept only once something is connected, so use them at once. */
  open(phase: Phase): Slots<unknown[]> {
    const slots: Slots<unknown[]> =
      this[phase] ??
      new Slots(
        () => {
          this[phase] = slots.size > 0 ? slots : undefined;
          this.live = phases.some((each) => this[each]);
          this.#changed();
        },
        (result) => checkUnawaited(result as Result, this.#event, phase),
      );
    return slots;
  }
}
