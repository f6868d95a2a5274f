import type { OnModuleInit } from '@nestjs/common';
import type { LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { InvalidInputError } from '../common/errors.js';
import type { Consumer } from '../jobs/index.js';
import type { Emitter } from '../phases/index.js';
import { checkScopedFactories, type DecoratedMethod, findMethods, type NestModule } from './find-methods.js';
import { checkLazyModules } from './lazy-modules.js';
import { registerEvents, registerJobs } from './register.js';
import type { Settings } from './settings.js';

/** Registers the decorated methods in Nest's first step of starting, by when every provider has been made. */
export class Registrar implements OnModuleInit {
  /** Undefined until the start. */
  #registered: readonly DecoratedMethod[] | undefined;
  readonly #checked = new WeakSet<NestModule>();

  constructor(
    private readonly modules: ModulesContainer,
    loader: LazyModuleLoader,
    private readonly consumer: Consumer,
    private readonly emitter: Emitter,
    private readonly settings: Settings,
  ) {
    checkLazyModules(loader, modules, (loaded) => this.#checkLazy(loaded));
  }

  onModuleInit(): void {
    // A testing module and an application that is made from it share their providers, and each calls the hooks.
    if (this.#registered) return;
    const modules = [...this.modules.values()];
    const methods = findMethods(modules);
    registerJobs(methods, this.consumer, this.settings.clientOptions);
    registerEvents(methods, this.emitter);
    this.#registered = methods;
    this.#accept(modules, methods);
  }

  /** A module that comes after the start is too late for the workers, and has missed events. */
  #checkLazy(loaded: readonly NestModule[]): void {
    if (!this.#registered) return;
    const modules = loaded.filter((module) => !this.#checked.has(module));
    const [method] = findMethods(modules, this.#registered);
    if (method) {
      const problem = `${method.label} cannot be registered, since its module was loaded after the start.`;
      throw new InvalidInputError('imports', `${problem} Move the method to a module that is imported.`);
    }
    this.#accept(modules, this.#registered);
  }

  #accept(modules: readonly NestModule[], registered: readonly DecoratedMethod[]): void {
    for (const module of modules) {
      checkScopedFactories(module, registered);
      this.#checked.add(module);
    }
  }
}
