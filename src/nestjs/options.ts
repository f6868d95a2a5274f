import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { ConsumerOptions, ProducerOptions } from '../jobs/index.js';

/** The token of the module's options. A test overrides this provider to choose its own server. */
export const SIGNALSTALK_OPTIONS: unique symbol = Symbol('SIGNALSTALK_OPTIONS');

/** The options of the consumer, the producer and the admin in one. Without `log` or `logger`, they use Nest's Logger. */
export interface SignalstalkOptions extends ConsumerOptions, ProducerOptions {
  /** Whether this process runs jobs and fires schedules. It can enqueue and emit either way. Default true. */
  work?: boolean | undefined;
  /** How long running jobs may take to finish when the application closes, or `Infinity`. Default 25000. */
  graceMs?: number | undefined;
}

/** How `forRootAsync` gets its options. */
export interface SignalstalkAsyncOptions {
  /** The modules that export what `inject` names. Default: none. */
  imports?: ModuleMetadata['imports'] | undefined;
  /** The providers that `useFactory` is called with. Default: none. */
  inject?: FactoryProvider['inject'] | undefined;
  useFactory: (...providers: never[]) => SignalstalkOptions | Promise<SignalstalkOptions>;
}
