import { Scope } from '@nestjs/common';
import type { DiscoveryService, ModulesContainer } from '@nestjs/core';
import { InvalidInputError } from '../common/errors.js';
import { type Declaration, declarationsOf } from './declarations.js';

/** Nest's record of one provider or controller. */
type Wrapper = ReturnType<DiscoveryService['getProviders']>[number];

/** A decorated method of one instance. */
export interface DecoratedMethod {
  /** For errors, as in "Mailer.send in MailModule". */
  readonly label: string;
  readonly declarations: readonly Declaration[];
  readonly call: (...args: unknown[]) => unknown;
}

/** Why the provider has no single instance to call, if it has none. */
function scopeProblem(wrapper: Wrapper): string | undefined {
  if (wrapper.scope === Scope.REQUEST) return 'is request-scoped';
  if (!wrapper.isDependencyTreeStatic()) return 'depends on a request-scoped provider';
  return wrapper.isTransient ? 'is transient' : undefined;
}

/** A scoped provider has not been made yet. For a factory, only a class that serves as the token tells what it makes. */
function prototypeOf({ inject, metatype, token }: Wrapper): unknown {
  const Class = inject ? token : metatype;
  return typeof Class === 'function' ? Class.prototype : undefined;
}

function methodsOf(instance: unknown, moduleName: string): DecoratedMethod[] {
  const object = instance as Record<string | symbol, (...args: unknown[]) => unknown>;
  return [...declarationsOf(instance)].map(([key, declarations]) => ({
    label: `${object.constructor.name}.${key.toString()} in ${moduleName}`,
    declarations,
    // Looked up for each call, since spies and some libraries replace a method later.
    call: (...args) => Reflect.apply(object[key] as () => unknown, object, args) as unknown,
  }));
}

/** The decorated methods of an application's providers and controllers. Throws for one that cannot be called. */
export function findMethods(modules: ModulesContainer): DecoratedMethod[] {
  // One instance may be provided under several tokens.
  const byInstance = new Map<unknown, DecoratedMethod[]>();
  for (const { name, providers, controllers } of modules.values()) {
    for (const wrapper of [...providers.values(), ...controllers.values()]) {
      if (wrapper.isAlias) continue;
      const problem = scopeProblem(wrapper);
      if (problem === undefined) {
        if (!byInstance.has(wrapper.instance)) byInstance.set(wrapper.instance, methodsOf(wrapper.instance, name));
        continue;
      }
      const [method] = methodsOf(prototypeOf(wrapper), name);
      if (!method) continue;
      const fix = 'Move the method to a provider of the default scope, which can get a scoped one from ModuleRef.';
      throw new InvalidInputError('scope', `${method.label} cannot be called, since its class ${problem}. ${fix}`);
    }
  }
  return [...byInstance.values()].flat();
}
