import { invalid, show } from '../common/checks.js';
import { InvalidInputError } from '../common/errors.js';
import type { HandlerOptions, ScheduleOptions } from '../jobs/index.js';
import type { ConnectOptions, Phase } from '../phases/index.js';

/** One use of a decorator. */
export type Declaration = { readonly name: string } & (
  | { readonly decorator: 'OnJob'; readonly options: HandlerOptions }
  | { readonly decorator: 'OnSchedule'; readonly cron: string; readonly options: ScheduleOptions }
  | { readonly decorator: 'OnEvent'; readonly options: ConnectOptions & { phase?: Phase | undefined } }
);

type ByMethod = Map<string | symbol, readonly Declaration[]>;

/** Kept by prototype and name, and not on the function, which another decorator may replace. */
const byPrototype = new WeakMap<object, ByMethod>();

const isObject = (value: unknown): value is object => Object(value) === value;

/** The decorator that records `declaration` for a method. */
export function declare(declaration: Declaration): MethodDecorator {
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
