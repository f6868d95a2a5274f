import type { Subscription } from 'rxjs';
import { check, isObject, methodSlot, Slots } from '../signal/index.js';
import { methodFor } from './method-names.js';
import type { Phase } from './types.js';

export const phases: readonly Phase[] = ['before', 'on', 'after'];

/** Who listens to one event, by phase. */
export type Channel = Record<Phase, Slots<unknown[]>>;

/** A listener object, and its connections to the events that have come up so far. */
interface Registration {
  listener: object;
  subscriptions: Subscription[];
}

// With nothing to inherit, "__proto__" and "constructor" are names like any other.
const nothing = Object.create(null) as object;

/** The listeners of one emitter, by event. An event takes memory only while something listens to it. */
export class Channels {
  readonly #byEvent = Object.create(nothing) as Record<string, Channel | undefined>;
  #registrations: Registration[] = [];

  /** The listener objects, in order. */
  get listeners(): object[] {
    return this.#registrations.map(({ listener }) => listener);
  }

  /** The channel to emit `event` on, unless it is certain that nothing listens. */
  find(event: string): Channel | undefined {
    return this.#byEvent[event] ?? (this.#registrations.length > 0 ? this.open(event) : undefined);
  }

  /** The channel to connect to. A new one is kept from its first connection to its last, so use it at once. */
  open(event: string): Channel {
    check(typeof event === 'string', 'An event name must be a string', event);
    return this.#byEvent[event] ?? this.#create(event);
  }

  addListener(listener: object): void {
    check(isObject(listener), 'A listener must be an object', listener);
    const registration = { listener, subscriptions: [] };
    this.#registrations.push(registration);
    for (const event in this.#byEvent) attach(registration, event, this.open(event));
  }

  removeListener(listener: object): void {
    const leaving = this.#registrations.filter((each) => each.listener === listener);
    this.#registrations = this.#registrations.filter((each) => each.listener !== listener);
    for (const subscription of leaving.flatMap((each) => each.subscriptions)) subscription.unsubscribe();
  }

  #create(event: string): Channel {
    const resized = (): void => {
      if (phases.some((phase) => channel[phase].size > 0)) this.#byEvent[event] = channel;
      else Reflect.deleteProperty(this.#byEvent, event);
    };
    const channel: Channel = { before: new Slots(resized), on: new Slots(resized), after: new Slots(resized) };
    // A method's name does not tell which spelling of the event will come, so objects join when the event first does.
    // No function listens to it yet, which keeps the order of registration.
    for (const registration of this.#registrations) attach(registration, event, channel);
    return channel;
  }
}

function attach({ listener, subscriptions }: Registration, event: string, channel: Channel): void {
  for (const phase of phases) {
    const method = methodFor(listener, phase, event);
    if (method) subscriptions.push(channel[phase].add(methodSlot(listener, method)));
  }
}
