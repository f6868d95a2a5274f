import { invalid, show } from '../common/checks.js';
import { InvalidInputError } from '../common/errors.js';
import type { AnyJobs, EventHandlerOptions, HandlerOptions, JobName, ScheduleOptions } from '../jobs/index.js';
import { type AnyEvents, type ConnectOptions, type EventName, isObject, type Phase } from '../phases/index.js';

/** The options of `OnEvent`. */
export interface OnEventOptions extends ConnectOptions {
  /** The phase to listen to. Default 'on'. */
  phase?: Phase | undefined;
}

/**
 * Makes a method the handler of the job `name`, as `consumer.job` does. It is called with the arguments and the job.
 * With `Jobs` given, the compiler checks the name.
 */
export function OnJob<Jobs = AnyJobs>(name: NoInfer<JobName<Jobs>>, options: HandlerOptions = {}): MethodDecorator {
  return declare({ decorator: 'OnJob', name, options });
}

/**
 * Enqueues the job `name` at each tick of `cron`, as `consumer.schedule` does, and makes the method its handler. To
 * give that handler options, add `OnJob` with the same name. With `Jobs` given, the compiler checks the name.
 */
export function OnSchedule<Jobs = AnyJobs>(
  name: NoInfer<JobName<Jobs>>,
  cron: string,
  options: ScheduleOptions = {},
): MethodDecorator {
  return declare({ decorator: 'OnSchedule', name, cron, options });
}

/**
 * Makes a method listen to `event` on the module's `Emitter`. Its errors reach whoever emitted the event, unless it
 * has an `onError`. With `Events` given, the compiler checks the name.
 */
export function OnEvent<Events = AnyEvents>(
  event: NoInfer<EventName<Events>>,
  options: OnEventOptions = {},
): MethodDecorator {
  return declare({ decorator: 'OnEvent', name: event, options });
}

/**
 * Makes a method the handler of an event that any service publishes, as `consumer.on` does. The `group` is the module's,
 * unless it is given here. With `Events` given, the compiler checks the name.
 */
export function OnPublished<Events = AnyJobs>(
  event: NoInfer<JobName<Events>>,
  options: EventHandlerOptions = {},
): MethodDecorator {
  return declare({ decorator: 'OnPublished', name: event, options });
}

/** One use of a decorator. */
export type Declaration = { readonly name: string } & (
  | { readonly decorator: 'OnJob'; readonly options: HandlerOptions }
  | { readonly decorator: 'OnSchedule'; readonly cron: string; readonly options: ScheduleOptions }
  | { readonly decorator: 'OnPublished'; readonly options: EventHandlerOptions }
  | { readonly decorator: 'OnEvent'; readonly options: OnEventOptions }
);

type ByMethod = Map<string | symbol, readonly Declaration[]>;

/** Kept by prototype and name, and not on the function, which another decorator may replace. */
const byPrototype = new WeakMap<object, ByMethod>();

/** The decorator that records `declaration` for a method. */
function declare(declaration: Declaration): MethodDecorator {
  const { decorator, name, options } = declaration;
  const call = `@${decorator}(${show(name)})`;
  if (!isObject(options)) throw invalid('options', `an object in ${call}`, options);

  return (target: object, key: unknown, descriptor?: PropertyDescriptor) => {
    // A standard decorator is given a context in place of the name.
    if (isObject(key)) {
      throw new InvalidInputError('target', `${call} needs experimentalDecorators in tsconfig.json, as Nest does.`);
    }
    if (typeof target === 'function' || typeof descriptor?.value !== 'function') {
      const place = typeof target === 'function' ? target.name : target.constructor.name;
      const member = key === undefined ? place : `${place}.${(key as string | symbol).toString()}`;
      throw new InvalidInputError('target', `${call} is for a method that is not static, and ${member} is not one.`);
    }
    const methods = byPrototype.get(target) ?? (new Map() as ByMethod);
    const method = key as string | symbol;
    // Decorators are applied from the bottom up.
    byPrototype.set(target, methods.set(method, [declaration, ...(methods.get(method) ?? [])]));
  };
}

/** What `object` and its prototypes declare. A subclass that decorates a method replaces its parent's declarations. */
export function declarationsOf(object: unknown): ByMethod {
  if (!isObject(object)) return new Map();
  return new Map([...declarationsOf(Object.getPrototypeOf(object)), ...(byPrototype.get(object) ?? [])]);
}
