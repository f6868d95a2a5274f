import type { OnModuleInit } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef, type ModulesContainer } from '@nestjs/core';
import { show } from '../common/checks.js';
import { InvalidInputError } from '../common/errors.js';
import { checkOptionNames } from '../common/option-names.js';
import type { Consumer, HandlerOptions, ProducerOptions } from '../jobs/index.js';
import { messageOf } from '../jobs/internal/index.js';
import type { Emitter } from '../phases/index.js';
import type { Declaration } from './decorators.js';
import { checkScopedFactories, type DecoratedMethod, findMethods, type NestModule } from './find-methods.js';
import type { ModuleSettings } from './options.js';

/** Registers the decorated methods in Nest's first step of starting, by when every provider has been made. */
export class MethodRegistrar implements OnModuleInit {
  /** Undefined until the start. */
  #registered: readonly DecoratedMethod[] | undefined;
  readonly #checked = new WeakSet<NestModule>();

  constructor(
    private readonly modules: ModulesContainer,
    loader: LazyModuleLoader,
    private readonly consumer: Consumer,
    private readonly emitter: Emitter,
    private readonly settings: ModuleSettings,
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

/** Runs `register` for each method, and names the method in any error. */
function forEach(methods: readonly DecoratedMethod[], register: (method: DecoratedMethod) => void): void {
  for (const method of methods) {
    try {
      register(method);
    } catch (cause) {
      const field = cause instanceof InvalidInputError ? cause.field : 'options';
      throw new InvalidInputError(field, `${method.label}: ${messageOf(cause)}`, { cause });
    }
  }
}

/** The jobs that a method handles: one for each `OnJob`, and one for each other name that it has a schedule for. */
function handlersOf(declarations: readonly Declaration[]): { name: string; options: HandlerOptions }[] {
  const handlers: ReturnType<typeof handlersOf> = declarations.filter((each) => each.decorator === 'OnJob');
  for (const { name, options } of declarations.filter((each) => each.decorator === 'OnSchedule')) {
    const handler = handlers.find((each) => each.name === name);
    const { tube } = options;
    if (!handler) handlers.push({ name, options: { tube } });
    else if (tube !== undefined && tube !== (handler.options.tube ?? name)) {
      const problem = `A schedule puts ${show(name)} in the tube ${show(tube)}, which its handler does not watch.`;
      throw new InvalidInputError('tube', `${problem} Give both the same tube.`);
    }
  }
  return handlers;
}

/** Gives `consumer` the methods' handlers and schedules. Scheduled jobs get the `pri` and `ttr` of `defaults`. */
function registerJobs(methods: readonly DecoratedMethod[], consumer: Consumer, defaults: ProducerOptions): void {
  const owners = new Map<string, string>();
  forEach(methods, ({ label, declarations, call }) => {
    for (const { name, options } of handlersOf(declarations)) {
      const owner = owners.get(name);
      if (owner) throw new InvalidInputError('name', `Job ${show(name)} has a handler already, ${owner}.`);
      owners.set(name, label);
      consumer.job(name, call, options);
    }
    for (const { name, options } of declarations.filter((each) => each.decorator === 'OnPublished')) {
      consumer.on(name, call, options);
    }
    for (const schedule of declarations.filter((each) => each.decorator === 'OnSchedule')) {
      const { pri = defaults.pri, ttr = defaults.ttr } = schedule.options;
      consumer.schedule(schedule.name, schedule.cron, { ...schedule.options, pri, ttr });
    }
  });
}

/** Connects the methods that listen to events. */
function registerEvents(methods: readonly DecoratedMethod[], emitter: Emitter): void {
  forEach(methods, ({ declarations, call }) => {
    for (const { name, options } of declarations.filter((each) => each.decorator === 'OnEvent')) {
      checkOptionNames('@OnEvent', options);
      const { phase, ...rest } = options;
      // A copy of an AbortController would lack its signal.
      emitter.signal(name, phase).connect(call, phase === undefined ? options : rest);
    }
  });
}

/**
 * Gives `check` each module that `loader` loads, with all that it imports. What `check` throws rejects the load. Nest
 * has no hook for that, so this wraps the `load` of the application's own loader.
 */
function checkLazyModules(
  loader: LazyModuleLoader,
  modules: ModulesContainer,
  check: (loaded: NestModule[]) => void,
): void {
  // A test may have put a mock in its place.
  if (!(loader instanceof LazyModuleLoader)) return;
  const load = loader.load.bind(loader);
  loader.load = async (...args) => {
    const moduleRef = await load(...args);
    // Not all modules that are new, since another load may have failed or be halfway.
    const loaded = new Set(
      [...modules.values()].filter((each) => each.providers.get(ModuleRef)?.instance === moduleRef),
    );
    for (const { imports } of loaded) for (const imported of imports) loaded.add(imported);
    check([...loaded]);
    return moduleRef;
  };
}
