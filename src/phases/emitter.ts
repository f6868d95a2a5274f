import { concat, lastValueFrom, map, type Observable, type Subscription } from 'rxjs';
import {
  awaitEach,
  callInTurn,
  check,
  type ConnectOptions,
  type ReadonlySignal,
  readOptions,
  Signal,
  SignalView,
  type Slots,
} from '../signal/index.js';
import { phases } from './event-listeners.js';
import { checkEvent, registryOf } from './listener-registry.js';
import type { AnyEvents, ArgsByEvent, Emission, EventSlot, Listener, Phase } from './types.js';

/**
 * Named events that each run in three phases: every before listener, then every on listener, then every after
 * listener. A listener that throws stops the rest, so a before listener can veto.
 *
 * Any string is a valid name, and an event with no listener is no error. Each phase reads its listeners when it begins,
 * so an `on` listener that a `before` listener adds runs in the same emission. An emission keeps the
 * `AsyncLocalStorage` stores of the code that emitted it.
 *
 * @example
 * const users = new Emitter<{ created: [name: string] }>();
 * users.before('created', validate).on('created', save).after('created', announce);
 * await users.emitAsync('created', 'Ada');
 */
export class Emitter<Events extends ArgsByEvent<Events> = AnyEvents> {
  // The methods spell `EventName` out, so that the error for a misspelt event lists the names.

  /** A shortcut for `emit`, which a proxy, a copy and a class made by `withEmitter` lack. */
  readonly #registry = registryOf(this);

  /**
   * A cold emission: each subscription runs the listeners, waiting for each one's promise or Observable before the
   * next, and yields each phase as it ends. Unsubscribing stops the rest.
   */
  emit$<Event extends keyof Events & string>(event: Event, ...args: Events[Event]): Observable<Phase> {
    return concat(
      phase$(this, event, 'before', args),
      phase$(this, event, 'on', args),
      phase$(this, event, 'after', args),
    );
  }

  /** The same calls as `emit$`, awaited. Rejects with the error of the first listener that fails. */
  async emitAsync<Event extends keyof Events & string>(event: Event, ...args: Events[Event]): Promise<void> {
    // A subclass that overrides `emit$` sees these emissions too.
    const isOverridden = this.emit$ !== Emitter.prototype.emit$;
    await (isOverridden ? lastValueFrom(this.emit$(event, ...args)) : emitPhases(this, event, phases, args));
  }

  /**
   * The synchronous shortcut: the same calls as `emit$` in the same order, with nothing awaited.
   *
   * A listener that is refused has been called by then. Its promise runs on, and its Observable is not subscribed to.
   * The error reaches the caller even if the listener has `onError`.
   *
   * @throws TypeError when a before listener returns a promise, or any listener returns an Observable. A plain Subject
   * counts as a promise.
   */
  emit<Event extends keyof Events & string>(event: Event, ...args: Events[Event]): void {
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
  async around<Event extends keyof Events & string, Result>(
    event: Event,
    work: () => Result,
    ...args: Events[Event]
  ): Promise<Awaited<Result>> {
    check(typeof work === 'function', 'The work must be a function', work);
    await emitPhases(this, event, ['before'], args);
    const result = await work();
    await emitPhases(this, event, ['on', 'after'], args);
    return result;
  }

  /** Listens to the first phase of `event`. Throwing here vetoes the event. */
  before<Event extends keyof Events & string>(
    event: Event,
    slot: EventSlot<Events[Event]>,
    options?: ConnectOptions,
  ): this {
    return listen(this, event, 'before', slot, options);
  }

  /** Listens to the main phase of `event`. */
  on<Event extends keyof Events & string>(
    event: Event,
    slot: EventSlot<Events[Event]>,
    options?: ConnectOptions,
  ): this {
    return listen(this, event, 'on', slot, options);
  }

  /** Listens to the last phase of `event`, which runs only if no earlier listener failed. */
  after<Event extends keyof Events & string>(
    event: Event,
    slot: EventSlot<Events[Event]>,
    options?: ConnectOptions,
  ): this {
    return listen(this, event, 'after', slot, options);
  }

  /** `on`, with `once: true` among the options. */
  once<Event extends keyof Events & string>(
    event: Event,
    slot: EventSlot<Events[Event]>,
    options?: Omit<ConnectOptions, 'once'>,
  ): this {
    // A subclass that overrides `on` sees this listener too.
    return this.on(event, slot, { ...readOptions(options), once: true });
  }

  /**
   * Removes `slot` from every phase of `event`, or with no second argument, every function of `event`. With no argument
   * at all, it removes every function and every listener object. Subscribers always stay.
   */
  off<Event extends keyof Events & string>(event?: Event, ...slot: [slot?: EventSlot<Events[Event]>]): this;
  off(...args: [event?: string, slot?: unknown]): this {
    const [event, ...slot] = args;
    const registry = registryOf(this);
    if (args.length === 0) registry.clear();
    else for (const phase of phases) registry.open(event as string)[phase]?.disconnect(...slot);
    return this;
  }

  /**
   * Adds an object whose methods, such as `beforeCreated` and `onCreated`, listen to the events they are named for.
   * With `once`, it is removed at the first call of any of them.
   */
  addListener(listener: Listener<Events>, options?: ConnectOptions): this;
  /** `on`, under the name that RxJS's `fromEvent` calls. */
  addListener<Event extends keyof Events & string>(
    event: Event,
    slot: EventSlot<Events[Event]>,
    options?: ConnectOptions,
  ): this;
  addListener(listener: object | string, second?: unknown, third?: unknown): this {
    if (typeof listener === 'string') return listen(this, listener, 'on', second, third);
    registryOf(this).addListener(listener, second);
    return this;
  }

  /** Removes a listener object, however often it was added. */
  removeListener(listener: Listener<Events>): this;
  /** Removes `slot` from the on phase of `event`, under the name that RxJS's `fromEvent` calls. */
  removeListener<Event extends keyof Events & string>(event: Event, slot: EventSlot<Events[Event]>): this;
  removeListener(listener: object | string, slot?: unknown): this {
    if (typeof listener === 'string') registryOf(this).open(listener).on?.disconnect(slot);
    else registryOf(this).objects.disconnect(listener);
    return this;
  }

  /** The listener objects, in order. A frozen copy: use `addListener` and `removeListener` to change them. */
  get listeners(): readonly object[] {
    return Object.freeze(registryOf(this).objects.subscriptions.flatMap(({ target }) => (target ? [target] : [])));
  }

  /** How many functions, methods and subscribers listen to `event`, in all phases, not counting `emissions`. */
  listenerCount(event: keyof Events & string): number {
    const listeners = registryOf(this).find(event);
    return phases.reduce((count, phase) => count + (listeners?.[phase]?.size ?? 0), 0);
  }

  /** One phase of one event as a signal, to pipe or connect to. Default phase: `'on'`. */
  signal<Event extends keyof Events & string>(event: Event, phase: Phase = 'on'): ReadonlySignal<Events[Event]> {
    checkEvent(event);
    if (!phases.includes(phase)) throw new TypeError(`A phase must be "before", "on" or "after", not "${phase}".`);
    return new SignalView(() => registryOf(this).open(event).open(phase) as unknown as Slots<Events[Event]>);
  }

  /** Every phase of every event as it begins, whether or not anything listens to it. */
  get emissions(): Observable<Emission<Events>> {
    return (registryOf(this).emissions ??= new Signal())
      .asObservable()
      .pipe(map(([event, phase, ...args]) => ({ event, phase, args }) as unknown as Emission<Events>));
  }
}

function listen<E extends object>(emitter: E, event: string, phase: Phase, slot: unknown, options: unknown): E {
  check(typeof slot === 'function', 'A slot must be a function', slot);
  registryOf(emitter).open(event).open(phase).connect(slot, readOptions(options));
  return emitter;
}

type Args = readonly unknown[];

/** Begins a phase, and calls its listeners as far as the steps are taken. */
const stepsOf = (emitter: object, event: string, phase: Phase, args: Args, owner?: Subscription): Iterable<unknown> =>
  callInTurn(registryOf(emitter).begin(undefined, event, phase, ...args)?.[phase]?.calls ?? [], args, owner);

/** One phase as a cold Observable, which waits for each listener and then yields the phase. */
const phase$ = (emitter: object, event: string, phase: Phase, args: Args): Observable<Phase> =>
  awaitEach((owner) => stepsOf(emitter, event, phase, args, owner), phase);

/** The same steps with no Observable in between, so that V8 can follow the awaits back to the caller. */
export async function emitPhases(emitter: object, event: string, phases: readonly Phase[], args: Args): Promise<void> {
  for (const phase of phases) for (const step of stepsOf(emitter, event, phase, args)) await step;
}
