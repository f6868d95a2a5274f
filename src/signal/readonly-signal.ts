import { Observable, type Subscription } from 'rxjs';
import type { Slots } from './slots.js';
import type { ConnectOptions, Slot, Value } from './types.js';

/** The listening side of a signal: an Observable with `connect` and `disconnect`, and no way to emit. */
export interface ReadonlySignal<Args extends unknown[] = []> extends Observable<Value<Args>> {
  /** Calls `slot` on each emission, after what is connected already. The Subscription ends this connection only. */
  connect(slot: Slot<Args>, options?: ConnectOptions): Subscription & Disposable;
  /** Calls a method of an object, or a static method of a class, with `receiver` as `this`. */
  connect<Receiver extends Record<Name, Slot<Args>>, Name extends keyof Receiver>(
    receiver: Receiver,
    method: Name,
    options?: ConnectOptions,
  ): Subscription & Disposable;

  /** Removes every connection of `slot`, or with no argument at all, every slot. Subscribers stay. */
  disconnect(slot?: Slot<Args>): void;
  /** Removes every connection of this method of this receiver. */
  disconnect<Receiver extends Record<Name, Slot<Args>>, Name extends keyof Receiver>(
    receiver: Receiver,
    method: Name,
  ): void;
}

/** A ReadonlySignal over whichever slots `find` returns at the time. */
export class SignalView<Args extends unknown[]> extends Observable<Value<Args>> implements ReadonlySignal<Args> {
  readonly #find: () => Slots<Args>;

  constructor(find: () => Slots<Args>) {
    super((subscriber) => find().subscribe(subscriber));
    this.#find = find;
  }

  connect(...args: Parameters<Slots<Args>['connect']>): Subscription & Disposable {
    return this.#find().connect(...args);
  }

  disconnect(...args: Parameters<Slots<Args>['disconnect']>): void {
    this.#find().disconnect(...args);
  }
}
