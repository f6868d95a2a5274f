import { noop, type Subscriber, Subscription } from 'rxjs';
import { check, isKey, isObject } from './checks.js';
import { applyOptions, readOptions } from './options.js';
import { callAt } from './slot-calls.js';
import type { ConnectOptions, Slot } from './types.js';

/** One place in a signal's order. Once it has ended, `call` does nothing and it refers to nothing of the user's. */
export class SlotSubscription<Args extends readonly unknown[]> extends Subscription implements Disposable {
  /** Where it is in the order, counting blanks. */
  index = 0;

  /** Only slots have a `target`, by which `disconnect` finds them: the function, or the receiver of `method`. */
  constructor(
    public call: Slot<Args>,
    public target?: unknown,
    readonly method?: PropertyKey,
    public subscriber?: Subscriber<unknown>,
  ) {
    super();
  }

  override unsubscribe(): void {
    this.call = noop;
    this.target = this.subscriber = undefined;
    super.unsubscribe();
  }

  [Symbol.dispose](): void {
    this.unsubscribe();
  }
}

// Subscriptions that share an AbortSignal share one listener on it: Node warns at the eleventh, and scans them all on
// each addition.
const groups = new WeakMap<AbortSignal, Set<Subscription>>();

function endGroup(this: AbortSignal): void {
  for (const subscription of groups.get(this) ?? []) subscription.unsubscribe();
}

/** Ends `subscription` when `signal` aborts. Nothing stays on the signal once its last subscription has ended. */
function endOnAbort(subscription: Subscription, signal: AbortSignal): void {
  if (signal.aborted) {
    subscription.unsubscribe();
    return;
  }
  const group = groups.get(signal) ?? new Set();
  if (group.size === 0) {
    groups.set(signal, group);
    signal.addEventListener('abort', endGroup);
  }
  group.add(subscription);
  subscription.add(() => {
    group.delete(subscription);
    if (group.size === 0) signal.removeEventListener('abort', endGroup);
  });
}

/** A slot that calls `receiver[method]`. It looks the method up each time, so a spy or a replacement takes effect. */
export function methodSlot(receiver: unknown, method: PropertyKey): Slot<readonly unknown[]> {
  check(isObject(receiver), 'A receiver must be an object or a class', receiver);
  check(typeof receiver[method] === 'function', `"${String(method)}" must be a method`, receiver[method]);
  return (...args) => (receiver[method] as Slot<readonly unknown[]>)(...args);
}

/** The slots and subscribers of one signal, in the order in which they came. */
export class Slots<Args extends readonly unknown[]> {
  /** How many subscriptions are live. */
  size = 0;

  /**
   * The function of each subscription. None ever moves within the array, so an emission needs no copy: it walks the
   * array that it found, up to the length that it found. Ended subscriptions stay as blanks until they are half of it.
   */
  calls: Slot<Args>[] = [];

  /** In the same order as `calls`. */
  subscriptions: SlotSubscription<Args>[] = [];
  /** A shortcut to the function of a lone subscription, which is what most signals have. */
  #only: Slot<Args> | undefined;
  readonly #resized: () => void;
  readonly #returned: (result: unknown) => void;
  #ending: ((subscriber: Subscriber<unknown>) => void) | undefined;

  /** `resized` is called after each change of `size`. `returned` gets each object or null that `emit` gets back. */
  constructor(resized: () => void = noop, returned: (result: unknown) => void = noop) {
    this.#resized = resized;
    this.#returned = returned;
  }

  /** Calls each subscription in order. A throw stops the rest. */
  emit(...args: Args): void {
    const only = this.#only;
    // Each site tests the result itself, which V8 drops for a slot that it inlines. A helper would halve the speed.
    let result: unknown;
    if (only !== undefined) {
      if (typeof (result = only(...args)) === 'object') this.#returned(result);
      return;
    }
    const { calls } = this;
    const count = calls.length;
    // V8 inlines a call site that only ever sees one function, so the first three slots each get a site of their own.
    if (count > 0 && typeof (result = callAt(calls, 0)(...args)) === 'object') this.#returned(result);
    if (count > 1 && typeof (result = callAt(calls, 1)(...args)) === 'object') this.#returned(result);
    if (count > 2 && typeof (result = callAt(calls, 2)(...args)) === 'object') this.#returned(result);
    for (let i = 3; i < count; i++)
      if (typeof (result = callAt(calls, i)(...args)) === 'object') this.#returned(result);
  }

  /** Takes the arguments of either form of `Signal.connect`. */
  connect(target: unknown, second?: PropertyKey | ConnectOptions, third?: ConnectOptions): SlotSubscription<Args> {
    if (isKey(second)) return this.#connect(methodSlot(target, second), third, target, second);
    check(typeof target === 'function', 'A slot must be a function, or an object and the name of its method', target);
    return this.#connect(target as Slot<Args>, second, target);
  }

  /** Takes the arguments of any form of `Signal.disconnect`. One that is left out matches all; undefined does not. */
  disconnect(...which: [target?: unknown, method?: PropertyKey]): void {
    const matches = ({ target, method }: SlotSubscription<Args>): boolean =>
      target !== undefined &&
      (which.length === 0 || (target === which[0] && (which.length === 1 || method === which[1])));
    for (const subscription of this.subscriptions.filter(matches)) subscription.unsubscribe();
  }

  /** Gives an RxJS subscriber its place in the order, or tells it how the signal ended. */
  subscribe(subscriber: Subscriber<unknown>): SlotSubscription<Args> {
    this.#ending?.(subscriber);
    const next = (...args: Args): void => subscriber.next(args.length > 1 ? args : args[0]);
    return this.add(new SlotSubscription(next, undefined, undefined, subscriber));
  }

  /** Keeps `subscription` at the end of the order until it is unsubscribed, or `signal` aborts. */
  add(subscription: SlotSubscription<Args>, signal?: AbortSignal): SlotSubscription<Args> {
    if (signal) endOnAbort(subscription, signal);
    if (this.#ending) subscription.unsubscribe();
    if (subscription.closed) return subscription;
    subscription.index = this.subscriptions.push(subscription) - 1;
    this.calls.push(subscription.call);
    subscription.add(() => {
      this.calls[subscription.index] = noop;
      this.#resize(-1);
    });
    this.#resize(1);
    return subscription;
  }

  /** Ends every subscription for good, and returns the subscribers. Those that come later are passed to `ending`. */
  end(ending: (subscriber: Subscriber<unknown>) => void): Subscriber<unknown>[] {
    this.#ending = ending;
    const subscribers = this.subscriptions.flatMap(({ subscriber }) => subscriber ?? []);
    for (const subscription of this.subscriptions) subscription.unsubscribe();
    return subscribers;
  }

  #connect(slot: Slot<Args>, options: unknown, target: unknown, method?: PropertyKey): SlotSubscription<Args> {
    const read = readOptions(options);
    const call = applyOptions(slot, read, () => subscription.unsubscribe());
    const subscription: SlotSubscription<Args> = new SlotSubscription(call, target, method);
    return this.add(subscription, read.signal);
  }

  #resize(by: number): void {
    this.size += by;
    if (this.size * 2 <= this.subscriptions.length) this.#dropBlanks();
    this.#only = this.calls.length === 1 ? this.calls[0] : undefined;
    this.#resized();
  }

  #dropBlanks(): void {
    const outgoing = this.calls;
    this.subscriptions = this.subscriptions.filter(({ closed }) => !closed);
    this.calls = this.subscriptions.map((subscription, index) => {
      // An emission may still be walking the outgoing array, and must miss no later disconnection.
      outgoing[subscription.index] = (...args) => subscription.call.call(undefined, ...args);
      subscription.index = index;
      return subscription.call;
    });
  }
}
