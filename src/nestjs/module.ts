import type { DynamicModule, Provider } from '@nestjs/common';
import { LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { checkFunction } from '../common/checks.js';
import { checkOptionNames } from '../common/option-names.js';
import { Admin, Consumer, Producer } from '../jobs/index.js';
import { Emitter } from '../phases/index.js';
import { Clients } from './clients.js';
import { startModule } from './hook-order.js';
import { SIGNALSTALK_OPTIONS, type SignalstalkAsyncOptions, type SignalstalkOptions } from './options.js';
import { Registrar } from './registrar.js';
import { checkNestVersion, checkOptionsScope } from './requirements.js';
import { Settings } from './settings.js';
import { Workers } from './workers.js';

/** A module has one place in the order of hooks, and the workers need the opposite end from everything else. */
class SignalstalkWorkersModule {}

const workers: Provider = {
  provide: Workers,
  inject: [ModulesContainer, Consumer, Settings],
  useFactory: (modules: ModulesContainer, consumer: Consumer, settings: Settings) => {
    startModule('last', SignalstalkWorkersModule, modules);
    return new Workers(consumer, settings);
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
    provide: Settings,
    inject: [SIGNALSTALK_OPTIONS],
    useFactory: (options: SignalstalkOptions) => new Settings(options),
  },
  { provide: Clients, inject: [Settings], useFactory: (settings: Settings) => new Clients(settings) },
  { provide: Producer, inject: [Clients], useFactory: ({ producer }: Clients) => producer },
  { provide: Admin, inject: [Clients], useFactory: ({ admin }: Clients) => admin },
  { provide: Consumer, inject: [Settings], useFactory: ({ clientOptions }: Settings) => new Consumer(clientOptions) },
  { provide: Emitter, useFactory: () => new Emitter() },
  {
    provide: Registrar,
    inject: [ModulesContainer, LazyModuleLoader, Consumer, Emitter, Settings],
    useFactory: (
      modules: ModulesContainer,
      loader: LazyModuleLoader,
      consumer: Consumer,
      emitter: Emitter,
      settings: Settings,
    ) => {
      startModule('first', SignalstalkModule, modules);
      return new Registrar(modules, loader, consumer, emitter, settings);
    },
  },
];

/**
 * Provides a `Producer`, a `Consumer`, an `Admin` and an `Emitter` to every module, and registers the methods that have
 * `OnJob`, `OnSchedule` or `OnEvent`. Workers start after all other modules, and stop before any of them closes.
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
    checkOptionNames('forRootAsync', options, ['imports', 'inject', 'useFactory']);
    return {
      module: SignalstalkModule,
      global: true,
      imports: [...imports, { module: SignalstalkWorkersModule, providers: [workers] }],
      providers: [{ provide: SIGNALSTALK_OPTIONS, inject, useFactory }, ...providers],
      exports: [Producer, Consumer, Admin, Emitter, Settings],
    };
  }
}
