import type { Subscription } from 'rxjs';
import { check, isObject, methodSlot, type Signal, SlotSubscription } from '../signal/index.js';
import { EventListeners, phases } from './event-listeners.js';
import { methodsFor } from './method-names.js';
import type { Phase } from './types.js';

/** A listener object, and its subscriptions to the events that have come up so far. */
interface Registration {
  listener: object;
  subscriptions: Subscription[];
}

// With nothing to inherit, "__proto__" and "constructor" are names like any other.
const nothing = Object.create(null) as object;

/** Throws a TypeError unless `event` is a string. */
export function checkEvent(event: unknown): void {
  check(typeof event === 'string', 'An event name must be a string', event);
}

/** The listeners of one emitter, by event. An event takes memory only while something listens to it. */
export class ListenerRegistry {
  /** Announces each phase of every event, once someone has asked for that. */
  emissions: Signal<[event: string, phase: Phase, ...args: unknown[]]> | undefined;

  readonly #byEvent = Object.create(nothing) as Record<string, EventListeners | undefined>;
  #registrations: Registration[] = [];

  /** The listener objects, in order. */
  get objects(): object[] {
    return this.#registrations.map(({ listener }) => listener);
  }

  /** Who listens to `event`, if anything does. */
  find(event: string): EventListeners | undefined {
    return this.#byEvent[event] ?? this.#findForObjects(event);
  }

  /** Announces a phase and returns the event's listeners as they are now: an earlier phase may have changed them. */
  begin(
    known: EventListeners | undefined,
    event: string,
    phase: Phase,
    ...args: unknown[]
  ): EventListeners | undefined {
    this.emissions?.emit(event, phase, ...args);
    return known?.live === true ? known : this.find(event);
  }

  /** Where to connect to `event`. A new one is kept only once something is connected, so use it at once. */
  open(event: string): EventListeners {
    checkEvent(event);
    return this.#byEvent[event] ?? this.#create(event);
  }

  addListener(listener: object): void {
    check(isObject(listener), 'A listener must be an object', listener);
    const registration = { listener, subscriptions: [] };
    this.#registrations.push(registration);
    for (const event in this.#byEvent) attach([registration], event, this.open(event));
  }

  removeListener(listener: object): void {
    const leaving = this.#registrations.filter((each) => each.listener === listener);
    this.#registrations = this.#registrations.filter((each) => each.listener !== listener);
    for (const subscription of leaving.flatMap((each) => each.subscriptions)) subscription.unsubscribe();
  }

  #findForObjects(event: string): EventListeners | undefined {
    checkEvent(event);
    if (this.#registrations.length > 0) this.#create(event);
    return this.#byEvent[event];
  }

  #create(event: string): EventListeners {
    const listeners: EventListeners = new EventListeners(() => {
      if (listeners.live) this.#byEvent[event] = listeners;
      else Reflect.deleteProperty(this.#byEvent, event);
    });
    // A method's name does not tell which spelling of the event will come, so objects join when the event first does.
    // No function listens to it yet, which keeps the order of registration.
    if (this.#registrations.length > 0) attach(this.#registrations, event, listeners);
    return listeners;
  }
}

function attach(registrations: Registration[], event: string, listeners: EventListeners): void {
  const methodOf = methodsFor(event);
  for (const { listener, subscriptions } of registrations) {
    for (const phase of phases) {
      const method = methodOf(listener, phase);
      if (method) subscriptions.push(listeners.open(phase).add(new SlotSubscription(methodSlot(listener, method))));
    }
  }
}
