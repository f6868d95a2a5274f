import {
  applyOptions,
  check,
  hide,
  isObject,
  methodSlot,
  readOptions,
  type Signal,
  Slots,
  SlotSubscription,
  type WithHidden,
} from '../signal/index.js';
import { EventListeners, phases } from './event-listeners.js';
import type { Phase } from './types.js';

const capitalize = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

/** Returns a function that names the method, if any, with which a listener object hears a phase of `event`. */
function methodsFor(event: string): (listener: object, phase: Phase) => string | undefined {
  const pascalCase = event
    .split(/[-_.:]/)
    .map(capitalize)
    .join('');
  // An event named "" or "-" must not reach a method that is just called `on`.
  const endings = pascalCase ? [pascalCase, `_${event}`] : [`_${event}`];
  return (listener, phase) =>
    endings.map((ending) => phase + ending).find((name) => typeof Reflect.get(listener, name) === 'function');
}

/** What a listener object needs to join an event. */
type Joining = [listeners: EventListeners, methodOf: ReturnType<typeof methodsFor>];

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

  /** A slot for each listener object, which is its target. Calling the slot attaches the object to one event. */
  readonly objects = new Slots<Joining>();

  readonly #byEvent = Object.create(nothing) as Record<string, EventListeners | undefined>;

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

  addListener(listener: object, options: unknown): void {
    check(isObject(listener), 'A listener must be an object', listener);
    const read = readOptions(options);
    const join = (...[listeners, methodOf]: Joining): void => {
      for (const phase of phases) {
        const method = methodOf(listener, phase);
        if (!method) continue;
        const call = applyOptions(methodSlot(listener, method), read, () => subscription.unsubscribe());
        subscription.add(listeners.open(phase).add(new SlotSubscription<unknown[]>(call)));
      }
    };
    const subscription = this.objects.add(new SlotSubscription(join, listener), read.signal);
    for (const event in this.#byEvent) join(this.open(event), methodsFor(event));
  }

  /** Removes every function and listener object. */
  clear(): void {
    this.objects.disconnect();
    for (const event in this.#byEvent) for (const phase of phases) this.#byEvent[event]?.[phase]?.disconnect();
  }

  #findForObjects(event: string): EventListeners | undefined {
    checkEvent(event);
    if (this.objects.size > 0) this.#create(event);
    return this.#byEvent[event];
  }

  #create(event: string): EventListeners {
    const listeners: EventListeners = new EventListeners(event, () => {
      if (listeners.live) this.#byEvent[event] = listeners;
      else Reflect.deleteProperty(this.#byEvent, event);
    });
    // A method's name does not tell which spelling of the event will come, so objects join when the event first does.
    // No function listens to it yet, which keeps the order of registration.
    if (this.objects.size > 0) this.objects.emit(listeners, methodsFor(event));
    return listeners;
  }
}

const REGISTRY = Symbol('registry');
/** For owners that are frozen, and so cannot hold their registry. */
const apart = new WeakMap<object, ListenerRegistry>();

/** The registry that `owner` shares with its proxies. It is made on first use, so a copy gets its own. */
export function registryOf(owner: WithHidden<typeof REGISTRY, ListenerRegistry>): ListenerRegistry {
  const known = Object.hasOwn(owner, REGISTRY) ? owner[REGISTRY]?.() : apart.get(owner);
  if (known) return known;
  const registry = hide(owner, REGISTRY, new ListenerRegistry());
  if (!Object.hasOwn(owner, REGISTRY)) apart.set(owner, registry);
  return registry;
}
