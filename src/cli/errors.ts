import { CommanderError } from 'commander';
import { ConnectionError, type ServerError } from '../beanstalk/errors.js';
import { isCertificateProblem } from '../beanstalk/tls-problems.js';
import { InvalidInputError } from '../common/errors.js';
import { AmbiguousJobError, EnqueueError, UnreachableError } from '../jobs/index.js';
import { messageOf } from '../jobs/internal/index.js';
import { note } from './output.js';

/** Ends the command with exit code 1. The message is the cause, and the lines after it give the fix. */
export class CommandError extends Error {
  readonly details: readonly string[];

  constructor(message: string, ...details: readonly string[]) {
    super(message);
    this.details = details;
  }
}

/** Ends the command with exit code 2: the command line is wrong, and nothing was done. */
export class UsageError extends CommandError {}

/** What to do when no server can be reached. */
export const START_A_SERVER =
  'Start a server with "signalstalk serve", install and start beanstalkd, or name a running one with --servers.';

const CHECK_CERTIFICATES = "Check the server's certificate, and --tls-ca, --tls-cert, --tls-key and --tls-servername.";

/** The error for a pool of which no server is of use. */
export function noServer(errors: readonly ServerError[]): CommandError {
  const causes = errors.map(({ message }) => message).join('; ');
  const fix = errors.some(isCertificateProblem) ? CHECK_CERTIFICATES : START_A_SERVER;
  return errors.every((error) => error instanceof ConnectionError)
    ? new CommandError(`Cannot reach beanstalkd at ${causes}.`, fix)
    : new CommandError(`Refused by ${causes}.`, 'Try again later, or name another server with --servers.');
}

/** What an error means for the command. It is plain data, so it can be sent to another process. */
export interface Failure {
  readonly lines: readonly string[];
  readonly exitCode: number;
}

export function failureOf(thrown: unknown): Failure {
  const error = thrown instanceof UnreachableError || thrown instanceof EnqueueError ? noServer(thrown.errors) : thrown;
  return {
    lines: [messageOf(error), ...(error instanceof CommandError ? error.details : [])],
    exitCode: [UsageError, InvalidInputError, AmbiguousJobError].some((kind) => error instanceof kind) ? 2 : 1,
  };
}

/** Prints an error, and returns the exit code for it. */
export function report(thrown: unknown): number {
  // Commander has printed its own.
  if (thrown instanceof CommanderError) return thrown.exitCode === 0 ? 0 : 2;
  const { lines, exitCode } = failureOf(thrown);
  note(lines, 'error');
  return exitCode;
}
