import { brand } from '../common/brand.js';
import { SignalstalkError } from '../common/errors.js';

/** A job's body is larger than the server takes. Nothing was written. */
export class JobTooBigError extends SignalstalkError {
  override readonly name = 'JobTooBigError';
  readonly code = 'JOB_TOO_BIG';

  constructor(
    /** The body's size in bytes. */
    readonly size: number,
    /** The server's limit in bytes. */
    readonly limit: number,
    readonly server: string,
  ) {
    super(
      `The job is ${size} bytes, and ${server} takes at most ${limit}. ` +
        'Pass an id in place of the data, or raise the limit with "beanstalkd -z".',
    );
  }
}

/** A server could not be reached, closed the connection or went silent. */
export class ConnectionError extends SignalstalkError {
  override readonly name = 'ConnectionError';
  readonly code = 'CONNECTION_FAILED';
  /** Whether the server went silent, as opposed to refusing or closing the connection. */
  readonly timedOut: boolean;

  constructor(
    readonly server: string,
    problem: string,
    options?: ErrorOptions & { timedOut?: boolean },
  ) {
    super(`${server}: ${problem}`, options);
    this.timedOut = options?.timedOut ?? false;
  }
}

const MEANINGS: Readonly<Record<string, string>> = {
  DRAINING: 'it is draining and takes no new jobs',
  OUT_OF_MEMORY: 'it is out of memory or of binlog space',
  INTERNAL_ERROR: 'it met an internal error',
};

/** A server refused a command, because it is draining or out of memory for example. */
export class ServerReplyError extends SignalstalkError {
  override readonly name = 'ServerReplyError';
  readonly code = 'SERVER_REFUSED';

  constructor(
    readonly server: string,
    /** The protocol's word, such as `DRAINING`. */
    readonly reply: string,
  ) {
    super(`${server}: ${MEANINGS[reply] ?? 'it refused the command'} (${reply})`);
  }
}

brand({ JobTooBigError, ConnectionError, ServerReplyError });

/** What can go wrong with one server. */
export type ServerError = ConnectionError | ServerReplyError;

/** Whether the fault lies with the server, so that another one may do better. */
export function isServerError(error: unknown): error is ServerError {
  return error instanceof ConnectionError || error instanceof ServerReplyError;
}

/** Turns a fault of the server into a value, and lets any other error through. */
export function orServerError<T>(answer: Promise<T>): Promise<T | ServerError> {
  return answer.catch((error: unknown) => {
    if (isServerError(error)) return error;
    throw error;
  });
}
