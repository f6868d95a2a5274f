import { Observable, type Subscription } from 'rxjs';
import type { WithHidden } from './hidden-state.js';
import { iterate } from './iterate.js';
import type { Slots } from './slots.js';
import type { ConnectOptions, Slot, Value } from './types.js';

/** The listening side of a signal: an Observable with `connect` and `disconnect`, and no way to emit. */
export interface ReadonlySignal<Args extends readonly unknown[] = []> extends Observable<Value<Args>> {
  /** Calls `slot` on each emission, after what is connected already. Unsubscribing undoes this call only. */
  connect(slot: Slot<Args>, options?: ConnectOptions): Subscription & Disposable;
  /** Calls a method of an object, or a static method of a class, with `receiver` as `this`. */
  connect<Receiver extends Record<Name, Slot<Args>>, Name extends keyof Receiver>(
    receiver: Receiver,
    method: Name,
    options?: ConnectOptions,
  ): Subscription & Disposable;

  /** Removes `slot` however often it was connected, or with no argument at all, every slot. Subscribers stay. */
  disconnect(slot?: Slot<Args>): void;
  /** Removes this method of this receiver, however often it was connected. With no name, removes every method. */
  disconnect<Receiver extends Record<Name, Slot<Args>>, Name extends keyof Receiver = never>(
    receiver: Receiver & object,
    method?: Name,
  ): void;

  /** For `for await`. Values queue from the start of the loop, and leaving the loop disconnects. */
  [Symbol.asyncIterator](): AsyncIterator<Value<Args>, void>;
}

/**
 * The key of an object that holds a signal's slots, and that the signal shares with its read-only side. A deep copy of
 * both gives them one new home, which keeps the copies together.
 */
export const HOME = Symbol('home');
/** The key of the slots, in a signal and in its home. */
export const SLOTS = Symbol('slots');

/** A ReadonlySignal over whichever slots `find` returns at the time. */
export class SignalView<Args extends readonly unknown[]>
  extends Observable<Value<Args>>
  implements ReadonlySignal<Args>
{
  readonly [HOME]: WithHidden<typeof SLOTS, Slots<Args>>;
  /** Not a #private field, which proxies and copies would lack. */
  private readonly slots: () => Slots<Args>;

  constructor(find: () => Slots<Args>, home: object = {}) {
    super(function (this: unknown, subscriber) {
      return (this as SignalView<Args>).slots().subscribe(subscriber);
    });
    this[HOME] = home;
    // A copy that was made without its signal has an empty home, and still listens to the original.
    this.slots = function () {
      return this[HOME][SLOTS]?.() ?? find();
    };
  }

  connect(...args: Parameters<Slots<Args>['connect']>): Subscription & Disposable {
    return this.slots().connect(...args);
  }

  disconnect(...args: Parameters<Slots<Args>['disconnect']>): void {
    this.slots().disconnect(...args);
  }

  [Symbol.asyncIterator](): AsyncIterator<Value<Args>, void> {
    return iterate(this);
  }
}
