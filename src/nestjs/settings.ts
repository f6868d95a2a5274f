import { checkMs, invalid } from '../common/checks.js';
import { checkNames } from '../common/option-names.js';
import type { ConsumerOptions, ProducerOptions } from '../jobs/index.js';
import { nestLog } from './nest-log.js';
import type { SignalstalkOptions } from './options.js';

/** The module's own options, checked, and the rest for the clients to check. */
export class Settings {
  readonly work: boolean;
  readonly graceMs: number | undefined;
  readonly clientOptions: ConsumerOptions & ProducerOptions;

  constructor(options: SignalstalkOptions) {
    checkNames('SignalstalkModule', options);
    const { work = true, graceMs, ...rest } = options;
    // The "false" of an environment variable would start the workers.
    if (typeof work !== 'boolean') throw invalid('work', 'true or false', work);
    this.work = work;
    // `stop` checks it too, but only once the application is closing.
    this.graceMs = graceMs === undefined || graceMs === Infinity ? graceMs : checkMs('graceMs', graceMs, 0);
    this.clientOptions = rest.log === undefined && rest.logger === undefined ? { ...rest, log: nestLog() } : rest;
  }
}
