import type {
  DynamicModule,
  OnApplicationBootstrap,
  OnApplicationShutdown,
  OnModuleDestroy,
  Provider,
  Type,
} from '@nestjs/common';
import { LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { checkFunction } from '../common/checks.js';
import { InvalidInputError } from '../common/errors.js';
import { checkOptionNames } from '../common/option-names.js';
import { Admin, Consumer, Producer } from '../jobs/index.js';
import { controlOf } from '../jobs/internal/index.js';
import { Emitter } from '../phases/index.js';
import {
  ModuleSettings,
  SIGNALSTALK_OPTIONS,
  type SignalstalkAsyncOptions,
  type SignalstalkOptions,
} from './options.js';
import { MethodRegistrar } from './registrar.js';
import * as nest from '@nestjs/common';

// Nest starts modules from the greatest `distance` to the least, and closes them the other way round. The root has 1,
// and all global modules tie at Number.MAX_VALUE. So no import can put a module outside of all others, and only
// setting its distance does.
const DISTANCES = { first: Infinity, last: -1 };

/**
 * Makes a module the first or the last to start, and so the last or the first to close. Call it while providers are
 * being made: Nest has set the distances by then, and has yet to sort by them.
 */
function startModule(when: keyof typeof DISTANCES, Module: Type<unknown>, modules: ModulesContainer): void {
  const found = [...modules.values()].filter(({ metatype }) => metatype === Module);
  if (found.length > 1) {
    throw new InvalidInputError(
      'imports',
      'SignalstalkModule is imported more than once. It is global, so import it only in the root module. To change ' +
        'its options in a test, override the provider SIGNALSTALK_OPTIONS.',
    );
  }
  for (const module of found) module.distance = DISTANCES[when];
}

/** The producer and the admin that the module made. It closes these, and not what a test provides in their place. */
class OwnedClients implements OnApplicationShutdown {
  readonly producer: Producer;
  readonly admin: Admin;

  constructor({ clientOptions }: ModuleSettings) {
    this.producer = new Producer(clientOptions);
    this.admin = new Admin(clientOptions);
  }

  async onApplicationShutdown(): Promise<void> {
    await Promise.all([this.producer.close(), this.admin.close()]);
  }
}

/** Starts the consumer in Nest's last step of starting, and stops it in the first step of closing. */
class ConsumerLifecycle implements OnApplicationBootstrap, OnModuleDestroy {
  #closed = false;

  constructor(
    private readonly consumer: Consumer,
    private readonly settings: ModuleSettings,
  ) {}

  async onApplicationBootstrap(): Promise<void> {
    // An HTTP application that is closed while it starts goes on starting.
    if (this.settings.work && !this.#closed && controlOf(this.consumer)?.hasWork()) {
      await this.consumer.start();
    }
  }

  async onModuleDestroy(): Promise<void> {
    this.#closed = true;
    await this.consumer.stop({ graceMs: this.settings.graceMs });
  }
}

/** A module has one place in the order of hooks, and the workers need the opposite end from everything else. */
class SignalstalkWorkersModule {}

const workers: Provider = {
  provide: ConsumerLifecycle,
  inject: [ModulesContainer, Consumer, ModuleSettings],
  useFactory: (modules: ModulesContainer, consumer: Consumer, settings: ModuleSettings) => {
    startModule('last', SignalstalkWorkersModule, modules);
    return new ConsumerLifecycle(consumer, settings);
  },
};

/** All are factories, so that two applications which import the same module share nothing. */
const providers: Provider[] = [
  {
    provide: checkOptionsScope,
    inject: [ModulesContainer],
    useFactory: (modules: ModulesContainer) => ({ onModuleInit: () => checkOptionsScope(modules) }),
  },
  {
    provide: ModuleSettings,
    inject: [SIGNALSTALK_OPTIONS],
    useFactory: (options: SignalstalkOptions) => new ModuleSettings(options),
  },
  {
    provide: OwnedClients,
    inject: [ModuleSettings],
    useFactory: (settings: ModuleSettings) => new OwnedClients(settings),
  },
  { provide: Producer, inject: [OwnedClients], useFactory: ({ producer }: OwnedClients) => producer },
  { provide: Admin, inject: [OwnedClients], useFactory: ({ admin }: OwnedClients) => admin },
  {
    provide: Consumer,
    inject: [ModuleSettings],
    useFactory: ({ clientOptions }: ModuleSettings) => new Consumer(clientOptions),
  },
  { provide: Emitter, useFactory: () => new Emitter() },
  {
    provide: MethodRegistrar,
    inject: [ModulesContainer, LazyModuleLoader, Consumer, Emitter, ModuleSettings],
    useFactory: (
      modules: ModulesContainer,
      loader: LazyModuleLoader,
      consumer: Consumer,
      emitter: Emitter,
      settings: ModuleSettings,
    ) => {
      startModule('first', SignalstalkModule, modules);
      return new MethodRegistrar(modules, loader, consumer, emitter, settings);
    },
  },
];

/**
 * Provides a `Producer`, a `Consumer`, an `Admin` and an `Emitter` to every module, and registers the methods that have
 * `OnJob`, `OnPublished`, `OnSchedule` or `OnEvent`. Workers start after all other modules, and stop before any of them
 * closes.
 *
 * - The start fails for a decorated class that is request-scoped or transient, has two instances, or is a guard, pipe
 *   or middleware but no provider. `LazyModuleLoader.load` rejects for a module that has one.
 * - A subclass inherits the decorators of a method, unless it gives that method its own.
 * - If `app.listen` fails, the workers are running already, so call `app.close()`.
 * - Nest waits for open HTTP requests after the workers have stopped, so give a `producer.request` in one a `withinMs`.
 */
export class SignalstalkModule {
  /** Import this once, in the root module. */
  static forRoot(options: SignalstalkOptions = {}): DynamicModule {
    return SignalstalkModule.forRootAsync({ useFactory: () => options });
  }

  /** `forRoot`, with options that are made from other providers. */
  static forRootAsync(options: SignalstalkAsyncOptions): DynamicModule {
    const { imports = [], inject = [], useFactory } = { ...options };
    checkNestVersion();
    checkFunction('useFactory', useFactory);
    checkOptionNames('forRootAsync', options);
    return {
      module: SignalstalkModule,
      global: true,
      imports: [...imports, { module: SignalstalkWorkersModule, providers: [workers] }],
      providers: [{ provide: SIGNALSTALK_OPTIONS, inject, useFactory }, ...providers],
      exports: [Producer, Consumer, Admin, Emitter, ModuleSettings],
    };
  }
}

/**
 * The peer range lets an older Nest through, or npm would refuse the whole package to its applications. Nest exports no
 * version, so this looks for a class that came with 11.
 */
function checkNestVersion(): void {
  if ('IntrinsicException' in nest) return;
  throw new InvalidInputError('imports', 'SignalstalkModule needs Nest 11 or 12, and this Nest is older.');
}

/** Options that depend on a request would make the whole module request-scoped, and Nest would never start it. */
function checkOptionsScope(modules: ModulesContainer): void {
  for (const { providers } of modules.values()) {
    if (providers.get(SIGNALSTALK_OPTIONS)?.isDependencyTreeStatic() !== false) continue;
    const problem = 'The options of SignalstalkModule depend on a request-scoped provider.';
    throw new InvalidInputError(
      'inject',
      `${problem} They are made once, so inject only providers of the default scope.`,
    );
  }
}
