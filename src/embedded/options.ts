import { isIPv6 } from 'node:net';
import { inspect } from 'node:util';
import { resolveSocketPath } from '../beanstalk/address.js';
import { DEFAULT_MAX_JOB_SIZE, MAX_JOB_SIZE } from '../beanstalk/limits.js';
import { show } from '../common/checks.js';
import { MAX_UINT32 } from '../common/limits.js';
import { checkOptionNames } from '../common/option-names.js';
import { EmbeddedServerError } from './errors.js';

/** The options of `startServer`. */
export interface ServerOptions {
  /** The TCP port. Default 0, which takes a free one. */
  port?: number | undefined;
  /** The address or host name to listen on. Default `127.0.0.1`. Whoever can reach it can read and delete every job. */
  host?: string | undefined;
  /**
   * The path of a Unix socket to listen on, in place of `port` and `host`. Its folder must exist. A socket that a dead
   * server left there is replaced. As an absolute path, it has at most 107 bytes on Linux and 103 elsewhere.
   */
  path?: string | undefined;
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

function checkPath({ path, port, host }: ServerOptions): string | undefined {
  if (path === undefined) return undefined;
  if (port !== undefined || host !== undefined) throw invalid('path', 'left out if port or host is given', path);
  if (typeof path !== 'string' || /^unix:/i.test(path)) {
    throw invalid('path', 'the path of a file with no "unix:" before it, such as "/tmp/jobs.sock"', path);
  }
  return resolveSocketPath(path, (why) => new EmbeddedServerError('INVALID_INPUT', `path is ${show(path)}. ${why}`));
}

/** Checks the options and fills in their defaults. */
export function resolveOptions(options: unknown): { port: number; host: string; path?: string; maxJobSize: number } {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalid('The argument of startServer', 'an object such as { port: 11300 }', options);
  }
  checkOptionNames('startServer', options);
  const { port = 0, host = '127.0.0.1', maxJobSize = DEFAULT_MAX_JOB_SIZE } = options as ServerOptions;
  return {
    port: checkInteger('port', port, 65_535),
    host: checkHost(host),
    path: checkPath(options),
    maxJobSize: checkInteger('maxJobSize', maxJobSize, MAX_JOB_SIZE),
  };
}

/** Checks the argument of `advance`. */
export function checkAdvance(ms: unknown): number {
  if (typeof ms === 'number' && ms >= 0 && ms <= MAX_ADVANCE_MS) return ms;
  throw invalid('The time to advance by', `a number of milliseconds from 0 to ${MAX_ADVANCE_MS}`, ms);
}
