/// <reference lib="esnext.disposable" preserve="true" />
import { ObjectUnsubscribedError, type Observer, Subject, type Subscriber, type Subscription } from 'rxjs';
import { hide, type WithHidden } from './hidden-state.js';
import { iterate, loops } from './iterate.js';
import { HOME, type ReadonlySignal, SignalView, SLOTS } from './readonly-signal.js';
import { callAt, guard } from './slot-calls.js';
import { Slots } from './slots.js';
import type { ConnectOptions, Slot, Value } from './types.js';

// eslint-disable-next-line @typescript-eslint/no-deprecated -- it is what a closed Subject must throw
const closedError = (): Error => new ObjectUnsubscribedError();

/** A signal's slots, and its read-only side once it has one. */
type State<Args extends readonly unknown[]> = Slots<Args> & { view?: ReadonlySignal<Args> };

const slotsOf = <Args extends readonly unknown[]>(signal: Signal<Args>): State<Args> =>
  (signal as WithHidden<typeof SLOTS, State<Args>>)[SLOTS]?.() ?? hide(signal, SLOTS, new Slots<Args>());

/**
 * A Subject that also has slots: functions and methods that get the emitted arguments, and whose errors reach the
 * caller of `emit`. Slots and subscribers run in the one order in which they came.
 *
 * - A slot that is connected twice runs twice. `connect` and unsubscribing take constant time, and `disconnect`
 *   searches all slots. Any number of slots can share one `AbortSignal`.
 * - If a slot emits the same signal, the inner emission ends before the outer one goes on.
 * - Signals and emitters work behind a proxy, such as Vue's `reactive`. A proxy cannot reach your own `#private`
 *   fields, and is not the same receiver as its original.
 * - lodash's `cloneDeep` gives a working copy with no listeners.
 *
 * @example
 * const moved = new Signal<[x: number, y: number]>();
 * moved.connect((x, y) => console.log(x, y));
 * moved.emit(3, 4);
 */
export class Signal<Args extends readonly unknown[] = []> extends Subject<Value<Args>> {
  /** A shortcut for `emit`, which a proxy or a copy lacks. */
  readonly #slots: Slots<Args>;

  constructor() {
    super();
    this[HOME] = {};
    this.#slots = slotsOf(this);
  }

  /**
   * Takes a new home, and fills it. A copy gets here too, when it is given the copy of the home.
   *
   * @internal
   */
  set [HOME](home: WithHidden<typeof SLOTS, Slots<Args>>) {
    Object.defineProperty(this, HOME, { value: home, enumerable: true, writable: true });
    hide(this, SLOTS, home[SLOTS]?.() ?? hide(home, SLOTS, new Slots()));
  }

  /** Calls each slot and subscriber, synchronously. A slot that throws stops the rest, and the error is thrown here. */
  emit(...args: Args): void {
    if (this.closed) throw closedError();
    (#slots in this ? this.#slots : slotsOf<Args>(this)).emit(...args);
  }

  /** Calls `slot` on each emission, after what is connected already. Unsubscribing undoes this call only. */
  connect(slot: Slot<Args>, options?: ConnectOptions): Subscription & Disposable;
  /** Calls a method of an object, or a static method of a class, with `receiver` as `this`. */
  connect<Receiver extends Record<Name, Slot<Args>>, Name extends keyof Receiver>(
    receiver: Receiver,
    method: Name,
    options?: ConnectOptions,
  ): Subscription & Disposable;
  connect(...args: Parameters<Slots<Args>['connect']>): Subscription & Disposable {
    if (this.closed) throw closedError();
    return slotsOf(this).connect(...args);
  }

  /** Removes `slot` however often it was connected, or with no argument at all, every slot. Subscribers stay. */
  disconnect(slot?: Slot<Args>): void;
  /** Removes this method of this receiver, however often it was connected. With no name, removes every method. */
  disconnect<Receiver extends Record<Name, Slot<Args>>, Name extends keyof Receiver = never>(
    receiver: Receiver & object,
    method?: Name,
  ): void;
  disconnect(...args: Parameters<Slots<Args>['disconnect']>): void {
    slotsOf(this).disconnect(...args);
  }

  /** The side to hand out: it can connect, disconnect and subscribe, but not emit. Always the same object. */
  override asObservable(): ReadonlySignal<Args> {
    const slots = slotsOf(this);
    return (slots.view ??= new SignalView(() => slots, this[HOME]));
  }

  /** For `for await`. Values queue from the start of the loop, and leaving the loop disconnects. */
  [Symbol.asyncIterator](): AsyncIterator<Value<Args>, void> {
    return iterate(this);
  }

  /** Whether any slot or subscriber is connected. */
  override get observed(): boolean {
    return slotsOf(this).size > 0;
  }

  /** `next(undefined)`, for a signal that needs no argument. */
  override next(this: [] extends Args ? unknown : never, ...none: never[]): void;
  /** `emit(value)`, which makes a signal of at most one argument an Observer. Others must use `emit`. */
  override next(value: Value<Args> & (Args extends readonly [unknown, unknown, ...unknown[]] ? never : unknown)): void;
  override next(value?: unknown): void {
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
    stop(
      this,
      () => super.complete(),
      (subscriber) => subscriber.complete(),
    );
  }

  /** Disconnects every slot and gives `error` to every subscriber, present and future. Later emissions do nothing. */
  override error(error: unknown): void {
    stop(
      this,
      () => super.error(error),
      (subscriber) => subscriber.error(error),
    );
  }

  /**
   * Drops every slot and subscriber without telling them, and ends every `for await` loop. Later use throws an
   * ObjectUnsubscribedError.
   */
  override unsubscribe(): void {
    super.unsubscribe();
    for (const subscriber of slotsOf(this).end((late) => late.error(closedError()))) {
      if (loops.has(subscriber)) subscriber.unsubscribe();
    }
  }
}

function stop<Args extends readonly unknown[]>(
  signal: Signal<Args>,
  markStopped: () => void,
  notify: (subscriber: Subscriber<unknown>) => void,
): void {
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- Subject has no other way to tell
  const first = !signal.isStopped;
  markStopped();
  if (first) slotsOf(signal).end(notify).forEach(notify);
}

/**
 * `emit` for observers that must not disturb the emitter or each other: what a slot throws, or its promise rejects
 * with, goes to `report`, and the rest still run.
 */
export function emitIsolated<Args extends unknown[]>(
  signal: Signal<Args>,
  report: (error: unknown) => void,
  ...args: Args
): void {
  const { calls } = slotsOf(signal);
  for (let index = 0, count = calls.length; index < count; index++) guard(callAt(calls, index), report)(...args);
}
