import { Scope } from '@nestjs/common';
import type { DiscoveryService, ModulesContainer } from '@nestjs/core';
import { InvalidInputError } from '../common/errors.js';
import { type Declaration, declarationsOf } from './decorators.js';

/** Nest's record of one module. */
export type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;

/** Nest's record of one provider or controller. */
type Wrapper = ReturnType<DiscoveryService['getProviders']>[number];

/** A decorated method of one instance. */
export interface DecoratedMethod {
  /** For errors, as in "Mailer.send in MailModule". */
  readonly label: string;
  readonly moduleName: string;
  readonly instance: object;
  readonly declarations: readonly Declaration[];
  readonly call: (...args: unknown[]) => unknown;
}

/** Why the provider has no single instance to call, if it has none. */
function scopeProblem(wrapper: Wrapper): string | undefined {
  if (wrapper.scope === Scope.REQUEST) return 'is request-scoped';
  if (!wrapper.isDependencyTreeStatic()) return 'depends on a request-scoped provider';
  return wrapper.isTransient ? 'is transient' : undefined;
}

/**
 * A scoped provider has not been made yet. For a factory, only a class that serves as the token tells what it makes.
 */
function prototypeOf({ inject, metatype, token }: Wrapper): unknown {
  const Class = inject ? token : metatype;
  return typeof Class === 'function' ? Class.prototype : undefined;
}

function methodsOf(instance: unknown, moduleName: string): DecoratedMethod[] {
  const object = instance as Record<string | symbol, (...args: unknown[]) => unknown>;
  return [...declarationsOf(instance)].map(([key, declarations]) => ({
    label: `${object.constructor.name}.${key.toString()} in ${moduleName}`,
    moduleName,
    instance: object,
    declarations,
    // Looked up for each call, since spies and some libraries replace a method later.
    call: (...args) => Reflect.apply(object[key] as () => unknown, object, args) as unknown,
  }));
}

/** The providers and controllers of a module. An alias has the instance of another. */
const wrappersOf = ({ providers, controllers }: NestModule): Wrapper[] =>
  [...providers.values(), ...controllers.values()].filter(({ isAlias }) => !isAlias);

/** Throws if `made`, a scoped instance or its prototype, has decorated methods that are not in `registered`. */
function checkScoped(made: unknown, moduleName: string, problem: string, registered: readonly DecoratedMethod[]): void {
  const [method] = methodsOf(made, moduleName);
  if (!method || registered.some(({ instance }) => instance === made)) return;
  const fix = 'Move the method to a provider of the default scope, which can get a scoped one from ModuleRef.';
  throw new InvalidInputError('scope', `${method.label} cannot be called, since its class ${problem}. ${fix}`);
}

/**
 * The decorated methods of the modules' providers and controllers, apart from those that are `registered` already.
 * Throws for one that would be called twice or never.
 */
export function findMethods(
  modules: readonly NestModule[],
  registered: readonly DecoratedMethod[] = [],
): DecoratedMethod[] {
  const all = [...registered];
  const ofClass = (prototype: unknown): DecoratedMethod | undefined =>
    all.find(({ instance }) => Object.getPrototypeOf(instance) === prototype);

  for (const module of modules) {
    for (const wrapper of wrappersOf(module).filter((each) => !scopeProblem(each))) {
      const [method, ...rest] = methodsOf(wrapper.instance, module.name);
      if (!method) continue;
      const other = ofClass(Object.getPrototypeOf(method.instance));
      if (!other) all.push(method, ...rest);
      // One instance may be provided under several tokens.
      else if (other.instance !== method.instance) {
        const problem = `${method.label} would be registered twice, since ${other.moduleName} has another instance.`;
        throw new InvalidInputError('providers', `${problem} Provide its class once, and export it from that module.`);
      }
    }
  }

  for (const module of modules) {
    for (const wrapper of wrappersOf(module)) {
      const problem = scopeProblem(wrapper);
      if (!problem) continue;
      const made = wrapper.getStaticTransientInstances().map((each): unknown => each?.instance);
      for (const each of [prototypeOf(wrapper), ...made]) checkScoped(each, module.name, problem, all);
    }
    // Nest makes guards, pipes, interceptors, filters and middleware apart from the providers.
    for (const prototype of [...module.injectables.values(), ...module.middlewares.values()].map(prototypeOf)) {
      const [method] = methodsOf(prototype, module.name);
      if (!method || ofClass(prototype)) continue;
      const problem = `${method.label} cannot be registered, since its class is no provider.`;
      throw new InvalidInputError('providers', `${problem} Move the method to a provider.`);
    }
  }
  return all.slice(registered.length);
}

/** Makes each scoped factory fail when it makes a decorated instance. Until it runs, nothing tells what it makes. */
export function checkScopedFactories(module: NestModule, registered: readonly DecoratedMethod[]): void {
  for (const wrapper of wrappersOf(module)) {
    const [problem, factory] = [scopeProblem(wrapper), wrapper.metatype];
    if (!problem || !wrapper.inject || !factory) continue;
    wrapper.metatype = async (...args: unknown[]): Promise<unknown> => {
      const made: unknown = await Reflect.apply(factory, wrapper, args);
      checkScoped(made, module.name, problem, registered);
      return made;
    };
  }
}
