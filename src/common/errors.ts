import { brand } from './brand.js';

/** The parent of every error of the job queue. Tell them apart by class or by `code`, never by message. */
export abstract class SignalstalkError extends Error {
  /** Stays the same from release to release. */
  abstract readonly code: string;
}

/** A name, number, address, option or argument broke a rule. Nothing was written. */
export class InvalidInputError extends SignalstalkError {
  override readonly name = 'InvalidInputError';
  readonly code = 'INVALID_INPUT';

  constructor(
    /** The option or the path into the arguments, such as `ttr` or `args.items[2]`. */
    readonly field: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

brand({ SignalstalkError, InvalidInputError });
