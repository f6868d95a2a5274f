import { concat, lastValueFrom, map, type Observable } from 'rxjs';
import {
  check,
  type ConnectOptions,
  emitInTurn,
  hide,
  type ReadonlySignal,
  Signal,
  SignalView,
  type Slots,
  type WithHidden,
} from '../signal/index.js';
import { phases } from './event-listeners.js';
import { checkEvent, ListenerRegistry } from './listener-registry.js';
import type { AnyEvents, Emission, EventMap, EventName, EventSlot, Listener, Phase } from './types.js';

const REGISTRY = Symbol('registry');

/** A copy of an emitter gets its own on first use. */
const registryOf = (emitter: WithHidden<typeof REGISTRY, ListenerRegistry>): ListenerRegistry =>
  emitter[REGISTRY]?.() ?? hide(emitter, REGISTRY, new ListenerRegistry());

/**
 * Named events that each run in three phases: every before listener, then every on listener, then every after
 * listener. A listener that throws stops the rest, so a before listener can veto.
 *
 * @example
 * const users = new Emitter<{ created: [name: string] }>();
 * users.before('created', validate).on('created', save).after('created', announce);
 * await users.emitAsync('created', 'Ada');
 */
export class Emitter<Events extends EventMap<Events> = AnyEvents> {
  /** A shortcut for `emit`, which a proxy or a copy lacks. */
  readonly #registry = hide(this, REGISTRY, new ListenerRegistry());

  /**
   * A cold emission: each subscription runs the listeners, waiting for each one's promise or Observable before the
   * next, and yields each phase as it ends. Unsubscribing stops the rest.
   */
  emit$<Event extends EventName<Events>>(event: Event, ...args: Events[Event]): Observable<Phase> {
    return concat(
      phase$(this, event, 'before', args),
      phase$(this, event, 'on', args),
      phase$(this, event, 'after', args),
    );
  }

  /** `emit$`, awaited. Rejects with the error of the first listener that fails. */
  async emitAsync<Event extends EventName<Events>>(event: Event, ...args: Events[Event]): Promise<void> {
    await lastValueFrom(this.emit$(event, ...args));
  }

  /** The synchronous shortcut: the same calls as `emit$` in the same order, with nothing awaited. */
  emit<Event extends EventName<Events>>(event: Event, ...args: Events[Event]): void {
    const registry = #registry in this ? this.#registry : registryOf(this);
    let listeners = registry.find(event);
    if (listeners === undefined && registry.emissions === undefined) return;
    // Spelled out, with `args` only ever spread, so that V8 need not build an array or look a phase up by name.
    listeners = registry.begin(listeners, event, 'before', ...args);
    listeners?.before?.emit(...args);
    listeners = registry.begin(listeners, event, 'on', ...args);
    listeners?.on?.emit(...args);
    listeners = registry.begin(listeners, event, 'after', ...args);
    listeners?.after?.emit(...args);
  }

  /** Awaits the before phase, `work`, the on phase and the after phase, and resolves to what `work` gave. */
  async around<Event extends EventName<Events>, Result>(
    event: Event,
    work: () => Result,
    ...args: Events[Event]
  ): Promise<Awaited<Result>> {
    check(typeof work === 'function', 'The work must be a function', work);
    await lastValueFrom(phase$(this, event, 'before', args));
    const result = await work();
    await lastValueFrom(concat(phase$(this, event, 'on', args), phase$(this, event, 'after', args)));
    return result;
  }

  /** Listens to the first phase of `event`. Throwing here vetoes the event. */
  before<Event extends EventName<Events>>(
    event: Event,
    slot: EventSlot<Events[Event]>,
    options?: ConnectOptions,
  ): this {
    return listen(this, event, 'before', slot, options);
  }

  /** Listens to the main phase of `event`. */
  on<Event extends EventName<Events>>(event: Event, slot: EventSlot<Events[Event]>, options?: ConnectOptions): this {
    return listen(this, event, 'on', slot, options);
  }

  /** Listens to the last phase of `event`, which runs only if no earlier listener failed. */
  after<Event extends EventName<Events>>(event: Event, slot: EventSlot<Events[Event]>, options?: ConnectOptions): this {
    return listen(this, event, 'after', slot, options);
  }

  /** Short for `on(event, slot, { once: true })`. */
  once<Event extends EventName<Events>>(event: Event, slot: EventSlot<Events[Event]>): this {
    return this.on(event, slot, { once: true });
  }

  /**
   * Removes `slot` from every phase of `event`, or with no second argument, every slot. Objects and subscribers stay.
   */
  off<Event extends EventName<Events>>(event: Event, ...slot: [slot?: EventSlot<Events[Event]>]): this {
    const listeners = registryOf(this).open(event);
    for (const phase of phases) listeners[phase]?.disconnect(...slot);
    return this;
  }

  /** Adds an object whose methods, such as `beforeCreated` and `onCreated`, listen to the events they are named for. */
  addListener(listener: Listener<Events>): this;
  /** `on`, under the name that RxJS's `fromEvent` calls. */
  addListener<Event extends EventName<Events>>(event: Event, slot: EventSlot<Events[Event]>): this;
  addListener(listener: object | string, slot?: unknown): this {
    if (typeof listener === 'string') return listen(this, listener, 'on', slot);
    registryOf(this).addListener(listener);
    return this;
  }

  /** Removes a listener object, however often it was added. */
  removeListener(listener: Listener<Events>): this;
  /** Removes `slot` from the on phase of `event`, under the name that RxJS's `fromEvent` calls. */
  removeListener<Event extends EventName<Events>>(event: Event, slot: EventSlot<Events[Event]>): this;
  removeListener(listener: object | string, slot?: unknown): this {
    if (typeof listener === 'string') registryOf(this).open(listener).on?.disconnect(slot);
    else registryOf(this).removeListener(listener);
    return this;
  }

  /** The listener objects, in order. A frozen copy: use `addListener` and `removeListener` to change them. */
  get listeners(): readonly object[] {
    return Object.freeze(registryOf(this).objects);
  }

  /** One phase of one event as a signal, to pipe or connect to. Default phase: `'on'`. */
  signal<Event extends EventName<Events>>(event: Event, phase: Phase = 'on'): ReadonlySignal<Events[Event]> {
    checkEvent(event);
    if (!phases.includes(phase)) throw new TypeError(`A phase must be "before", "on" or "after", not "${phase}".`);
    return new SignalView(() => registryOf(this).open(event).open(phase) as unknown as Slots<Events[Event]>);
  }

  /** Every phase of every event as it begins, whether or not anything listens to it. */
  get emissions(): Observable<Emission<Events>> {
    return (registryOf(this).emissions ??= new Signal())
      .asObservable()
      .pipe(map(([event, phase, ...args]) => ({ event, phase, args }) as Emission<Events>));
  }

  /**
   * Runs one phase and waits for its listeners, for events whose next phase someone else decides on.
   *
   * @internal
   */
  static async emitPhase(emitter: Emitter, event: string, phase: Phase, args: unknown[]): Promise<void> {
    await lastValueFrom(phase$(emitter, event, phase, args));
  }
}

function listen<E extends object>(emitter: E, event: string, phase: Phase, slot: unknown, options?: ConnectOptions): E {
  check(typeof slot === 'function', 'A slot must be a function', slot);
  registryOf(emitter).open(event).open(phase).connect(slot, options);
  return emitter;
}

function phase$(emitter: object, event: string, phase: Phase, args: unknown[]): Observable<Phase> {
  return emitInTurn(() => registryOf(emitter).begin(undefined, event, phase, ...args)?.[phase], args, phase);
}
