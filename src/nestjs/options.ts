import { type FactoryProvider, Logger, type ModuleMetadata } from '@nestjs/common';
import { checkMs, invalid } from '../common/checks.js';
import { checkOptionNames } from '../common/option-names.js';
import type { ConsumerOptions, LogEntry, ProducerOptions } from '../jobs/index.js';
import { printable } from '../jobs/internal/index.js';

/** The token of the module's options. A test overrides this provider to choose its own server. */
export const SIGNALSTALK_OPTIONS: unique symbol = Symbol('SIGNALSTALK_OPTIONS');

/**
 * The options of the consumer, the producer and the admin in one. Without `log` or `logger`, they use Nest's Logger.
 */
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

/** The module's own options, checked, and the rest for the clients to check. */
export class ModuleSettings {
  readonly work: boolean;
  readonly graceMs: number | undefined;
  readonly clientOptions: ConsumerOptions & ProducerOptions;

  constructor(options: SignalstalkOptions) {
    checkOptionNames('SignalstalkModule', options);
    const { work = true, graceMs, ...rest } = options;
    // The "false" of an environment variable would start the workers.
    if (typeof work !== 'boolean') throw invalid('work', 'true or false', work);
    this.work = work;
    // `stop` checks it too, but only once the application is closing.
    this.graceMs = graceMs === undefined || graceMs === Infinity ? graceMs : checkMs('graceMs', graceMs, 0);
    this.clientOptions = rest.log === undefined && rest.logger === undefined ? { ...rest, log: nestLog() } : rest;
  }
}

/** An error's message is in its stack, and may quote a job. */
function stackOf(error: unknown): string | undefined {
  return error instanceof Error ? error.stack?.split('\n').map(printable).join('\n') : undefined;
}

/** A `log` that writes to Nest's Logger, and so to whatever logger the application has chosen. */
function nestLog(): (entry: LogEntry) => void {
  const logger = new Logger('Signalstalk');
  return ({ level, message, error }) => {
    if (level === 'error') logger.error(message, stackOf(error));
    else if (level === 'warn') logger.warn(message);
    else logger.log(message);
  };
}
