import { noop, type Subscriber, Subscription } from 'rxjs';
import { endOnAbort } from './abort.js';
import { check, isObject } from './checks.js';
import type { ConnectOptions, Slot } from './types.js';

/** One place in a signal's order. Once it has ended, `call` does nothing and it refers to nothing of the user's. */
export interface Connection<Args extends unknown[]> {
  call: Slot<Args>;
  /** What `disconnect` finds it by: the function, or the receiver of `method`. Only slots have one. */
  target: unknown;
  method: PropertyKey | undefined;
  subscriber: Subscriber<unknown> | undefined;
  subscription: Subscription;
}

const isKey = (value: unknown): value is PropertyKey => ['string', 'symbol', 'number'].includes(typeof value);

/** A slot that calls `receiver[method]`. It looks the method up each time, so a spy or a replacement takes effect. */
export function methodSlot(receiver: unknown, method: PropertyKey): Slot<unknown[]> {
  check(isObject(receiver), 'A receiver must be an object or a class', receiver);
  check(typeof receiver[method] === 'function', `"${String(method)}" must be a method`, receiver[method]);
  return (...args) => (receiver[method] as Slot<unknown[]>)(...args);
}

/** The slots and subscribers of one signal, in the order in which they came. */
export class Slots<Args extends unknown[]> {
  /** How many connections are live. */
  size = 0;

  /**
   * Only ever appended to or replaced, so an emission needs no copy: it walks the array that it found, up to the
   * length that it found. Ended connections stay as blanks until they are the majority.
   */
  connections: Connection<Args>[] = [];

  readonly #resized: () => void;
  #ending: ((subscriber: Subscriber<unknown>) => void) | undefined;

  /** `resized` is called after each change of `size`. */
  constructor(resized: () => void = noop) {
    this.#resized = resized;
  }

  /** Calls each connection in order. A throw stops the rest. */
  emit(...args: Args): void {
    const { connections } = this;
    for (let i = 0, count = connections.length; i < count; i++) {
      const { call } = connections[i] as Connection<Args>;
      call(...args);
    }
  }

  /** Takes the arguments of either form of `Signal.connect`. */
  connect(target: unknown, methodOrOptions?: PropertyKey | ConnectOptions, options?: ConnectOptions): Subscription {
    if (isKey(methodOrOptions))
      return this.#connect(methodSlot(target, methodOrOptions), options, target, methodOrOptions);
    check(typeof target === 'function', 'A slot must be a function, or an object and the name of its method', target);
    return this.#connect(target as Slot<Args>, methodOrOptions, target);
  }

  /** Takes the arguments of any form of `Signal.disconnect`. Only a call with none removes every slot. */
  disconnect(...which: [target?: unknown, method?: PropertyKey]): void {
    for (const { target, method, subscription } of this.connections.slice()) {
      if (target && (which.length === 0 || (target === which[0] && method === which[1]))) subscription.unsubscribe();
    }
  }

  /** Gives an RxJS subscriber its place in the order, or tells it how the signal ended. */
  subscribe(subscriber: Subscriber<unknown>): Subscription {
    this.#ending?.(subscriber);
    const next = (...args: Args): void => subscriber.next(args.length > 1 ? args : args[0]);
    return this.add(next, undefined, undefined, subscriber);
  }

  /** Appends `call`. Without a `target`, `disconnect` leaves it alone. */
  add(call: Slot<Args>, target?: unknown, method?: PropertyKey, subscriber?: Subscriber<unknown>): Subscription {
    if (this.#ending) return Subscription.EMPTY;
    const connection = { call, target, method, subscriber, subscription: new Subscription() };
    // A Subscription forgets what `add` gave it when it closes, but keeps its constructor's argument for good.
    connection.subscription.add(() => this.#remove(connection));
    this.connections.push(connection);
    this.size++;
    this.#resized();
    return connection.subscription;
  }

  /** Ends every connection for good, and returns the subscribers. Those that come later are passed to `ending`. */
  end(ending: (subscriber: Subscriber<unknown>) => void): Subscriber<unknown>[] {
    this.#ending = ending;
    const subscribers = this.connections.flatMap(({ subscriber }) => subscriber ?? []);
    for (const { subscription } of this.connections) subscription.unsubscribe();
    return subscribers;
  }

  #connect(slot: Slot<Args>, options: ConnectOptions | undefined, target: unknown, method?: PropertyKey): Subscription {
    check(typeof (options ?? {}) === 'object', 'Options must be an object', options);
    const { once, signal } = options ?? {};
    check(!signal || typeof signal.aborted === 'boolean', 'The signal option must be an AbortSignal', signal);
    if (signal?.aborted) return Subscription.EMPTY;

    const callOnce = (...args: Args): unknown => {
      subscription.unsubscribe();
      return slot(...args);
    };
    const subscription = this.add(once ? callOnce : slot, target, method);
    if (signal) endOnAbort(subscription, signal);
    return subscription;
  }

  #remove(connection: Connection<Args>): void {
    connection.call = noop;
    connection.target = connection.subscriber = undefined;
    if (--this.size * 2 < this.connections.length) {
      this.connections = this.connections.filter(({ subscription }) => !subscription.closed);
    }
    this.#resized();
  }
}
