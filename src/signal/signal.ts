/// <reference lib="esnext.disposable" preserve="true" />
import { ObjectUnsubscribedError, type Observer, Subject, type Subscriber, type Subscription } from 'rxjs';
import { isPromise } from './checks.js';
import { type ReadonlySignal, SignalView } from './readonly-signal.js';
import { callAt, Slots } from './slots.js';
import type { ConnectOptions, Slot, Value } from './types.js';

// eslint-disable-next-line @typescript-eslint/no-deprecated -- it is what a closed Subject must throw
const closedError = (): Error => new ObjectUnsubscribedError();

/**
 * A Subject that also has slots: functions and methods that get the emitted arguments, and whose errors reach the
 * caller of `emit`. Slots and subscribers run in the one order in which they came.
 *
 * @example
 * const moved = new Signal<[x: number, y: number]>();
 * moved.connect((x, y) => console.log(x, y));
 * moved.emit(3, 4);
 */
export class Signal<Args extends unknown[] = []> extends Subject<Value<Args>> {
  readonly #slots = new Slots<Args>();
  #view: ReadonlySignal<Args> | undefined;

  /** Calls each slot and subscriber, synchronously. A slot that throws stops the rest, and the error is thrown here. */
  emit(...args: Args): void {
    if (this.closed) throw closedError();
    this.#slots.emit(...args);
  }

  /** Calls `slot` on each emission, after what is connected already. The Subscription ends this connection only. */
  connect(slot: Slot<Args>, options?: ConnectOptions): Subscription & Disposable;
  /** Calls a method of an object, or a static method of a class, with `receiver` as `this`. */
  connect<Receiver extends Record<Name, Slot<Args>>, Name extends keyof Receiver>(
    receiver: Receiver,
    method: Name,
    options?: ConnectOptions,
  ): Subscription & Disposable;
  connect(...args: Parameters<Slots<Args>['connect']>): Subscription & Disposable {
    if (this.closed) throw closedError();
    return this.#slots.connect(...args);
  }

  /** Removes every connection of `slot`, or with no argument at all, every slot. Subscribers stay. */
  disconnect(slot?: Slot<Args>): void;
  /** Removes every connection of this method of this receiver. */
  disconnect<Receiver extends Record<Name, Slot<Args>>, Name extends keyof Receiver>(
    receiver: Receiver,
    method: Name,
  ): void;
  disconnect(...args: Parameters<Slots<Args>['disconnect']>): void {
    this.#slots.disconnect(...args);
  }

  /** The side to hand out: it can connect, disconnect and subscribe, but not emit. Always the same object. */
  override asObservable(): ReadonlySignal<Args> {
    return (this.#view ??= new SignalView(() => this.#slots));
  }

  /** Whether any slot or subscriber is connected. */
  override get observed(): boolean {
    return this.#slots.size > 0;
  }

  /** `emit(value)`, which makes a signal of at most one argument an Observer. Others must use `emit`. */
  override next(value: Value<Args> & (Args extends [unknown, unknown, ...unknown[]] ? never : unknown)): void {
    (this as unknown as Signal<[unknown]>).emit(value);
  }

  /** Subscribes as to any Subject. What a subscriber throws is reported by RxJS, and never reaches `emit`. */
  override subscribe(observerOrNext?: Partial<Observer<Value<Args>>> | ((value: Value<Args>) => void)): Subscription;
  /** @deprecated As in RxJS: pass an observer instead of separate callbacks. */
  override subscribe(
    next?: ((value: Value<Args>) => void) | null,
    error?: ((error: unknown) => void) | null,
    complete?: (() => void) | null,
  ): Subscription;
  override subscribe(...args: unknown[]): Subscription {
    if (this.closed) throw closedError();
    // Subject's own list would put subscribers in an order apart from the slots, and takes O(n) to leave.
    return this.asObservable().subscribe(...(args as []));
  }

  /** Disconnects every slot and completes every subscriber, present and future. Later emissions do nothing. */
  override complete(): void {
    this.#stop(
      () => super.complete(),
      (subscriber) => subscriber.complete(),
    );
  }

  /** Disconnects every slot and gives `error` to every subscriber, present and future. Later emissions do nothing. */
  override error(error: unknown): void {
    this.#stop(
      () => super.error(error),
      (subscriber) => subscriber.error(error),
    );
  }

  /** Drops every slot and subscriber without telling them. Later use throws an ObjectUnsubscribedError. */
  override unsubscribe(): void {
    super.unsubscribe();
    this.#slots.end((late) => late.error(closedError()));
  }

  /**
   * `emit` for observers that must not disturb the emitter or each other: what a slot throws, or its promise rejects
   * with, goes to `report`, and the rest still run.
   *
   * @internal
   */
  emitIsolated(report: (error: unknown) => void, ...args: Args): void {
    const { calls } = this.#slots;
    for (let index = 0, count = calls.length; index < count; index++) {
      try {
        const result = callAt(calls, index)(...args);
        if (isPromise(result)) result.then(undefined, report);
      } catch (error) {
        report(error);
      }
    }
  }

  #stop(markStopped: () => void, notify: (subscriber: Subscriber<unknown>) => void): void {
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- Subject has no other way to tell
    const first = !this.isStopped;
    markStopped();
    if (first) this.#slots.end(notify).forEach(notify);
  }
}
