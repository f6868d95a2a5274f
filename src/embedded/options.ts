import { isIPv6 } from 'node:net';
import { inspect } from 'node:util';
import { DEFAULT_MAX_JOB_SIZE, MAX_JOB_SIZE } from '../beanstalk/limits.js';
import { MAX_UINT32 } from '../common/limits.js';
import { warnOfUnknown } from '../common/unknown-options.js';
import { EmbeddedServerError } from './errors.js';

/** The options of `startServer`. */
export interface ServerOptions {
  /** The TCP port. Default 0, which takes a free one. */
  port?: number | undefined;
  /** The address or host name to listen on. Default `127.0.0.1`. Whoever can reach it can read and delete every job. */
  host?: string | undefined;
  /** The largest body that `put` takes, in bytes, up to 2^30. Default 65,535, as in beanstalkd. */
  maxJobSize?: number | undefined;
}

/** The longest delay that a job can have. */
const MAX_ADVANCE_MS = MAX_UINT32 * 1000;

function invalid(name: string, rule: string, value: unknown): EmbeddedServerError {
  const shown = inspect(value, { depth: 0, maxStringLength: 80, maxArrayLength: 5, breakLength: Infinity });
  return new EmbeddedServerError('INVALID_INPUT', `${name} must be ${rule}, but is ${shown}.`);
}

function checkInteger(name: string, value: unknown, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= max) return value;
  throw invalid(name, `an integer from 0 to ${max}`, value);
}

// Node would take an empty host as every address of the machine.
function checkHost(host: unknown): string {
  if (typeof host === 'string') {
    const bare = host.replace(/^\[(.*)\]$/, '$1');
    if (isIPv6(bare) || /^[\w.-]+$/.test(host)) return bare;
  }
  throw invalid('host', 'an IP address or a host name with no port, such as "127.0.0.1"', host);
}

/** Checks the options and fills in their defaults. */
export function resolveOptions(options: unknown): { port: number; host: string; maxJobSize: number } {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalid('The argument of startServer', 'an object such as { port: 11300 }', options);
  }
  warnOfUnknown('startServer', options, ['port', 'host', 'maxJobSize']);
  const { port = 0, host = '127.0.0.1', maxJobSize = DEFAULT_MAX_JOB_SIZE } = options as ServerOptions;
  return {
    port: checkInteger('port', port, 65_535),
    host: checkHost(host),
    maxJobSize: checkInteger('maxJobSize', maxJobSize, MAX_JOB_SIZE),
  };
}

/** Checks the argument of `advance`. */
export function checkAdvance(ms: unknown): number {
  if (typeof ms === 'number' && ms >= 0 && ms <= MAX_ADVANCE_MS) return ms;
  throw invalid('The time to advance by', `a number of milliseconds from 0 to ${MAX_ADVANCE_MS}`, ms);
}
