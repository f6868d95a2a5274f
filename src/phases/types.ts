import type { Slot } from '../signal/index.js';

/** The three parts of an emission, in the order in which they run. */
export type Phase = 'before' | 'on' | 'after';

/** The shape of an event map: each event's name and its arguments, as in `{ created: [user: User]; ready: [] }`. */
export type EventMap<Events> = Record<keyof Events, unknown[]>;

/** What an emitter takes as its event map: an `EventMap`, whose tuples may also be readonly. */
export type ArgsByEvent<Events> = Record<keyof Events, readonly unknown[]>;

/** The events of an emitter that has no event map: any name, with any arguments. */
export type AnyEvents = Record<string, unknown[]>;

/** The name of one of `Events`. */
export type EventName<Events> = keyof Events & string;

/** A function that listens to an event. Where the arguments are unknown, it may declare what it expects. */
export type EventSlot<Args extends readonly unknown[]> =
  | Slot<Args>
  // TypeScript compares a method's parameters in both directions. The signature stands outside of the condition, so
  // that it is known while `Args` is still generic.
  | ({ method(...args: Args): unknown }['method'] & (unknown[] extends Args ? unknown : never));

/** One phase of one emission. Checking `event` narrows `args`. */
export type Emission<Events> = {
  [Event in EventName<Events>]: { event: Event; phase: Phase; args: Events[Event] };
}[EventName<Events>];

type Join<Name extends string, Separator extends string> = Name extends `${infer Head}${Separator}${infer Tail}`
  ? `${Head}${Capitalize<Join<Tail, Separator>>}`
  : Name;

type PascalCase<Name extends string> = Capitalize<Join<Join<Join<Join<Name, '_'>, '-'>, '.'>, ':'>>;

/**
 * An object with a method for each phase and event that it cares about. For `user.created` these are
 * `beforeUserCreated`, `onUserCreated` and `afterUserCreated`, or `on_user.created` and so on.
 *
 * `userCreated`, `user_created`, `user-created` and `user:created` have the same methods. Give an object its methods
 * before you add it.
 */
export type Listener<Events extends ArgsByEvent<Events> = AnyEvents> = string extends keyof Events
  ? object
  : { [Event in EventName<Events> as `${Phase}${PascalCase<Event> | `_${Event}`}`]?: Slot<Events[Event]> };
