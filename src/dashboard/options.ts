import { checkOptionNames } from '../common/option-names.js';
import type { OutboxBacklog } from '../common/outbox-interface.js';
import { InvalidInputError } from '../jobs/index.js';
import type { Outbox } from '../outbox/index.js';

/** Who may use a dashboard, where it is mounted, and what it shows beside the pool. */
export interface DashboardOptions {
  /** The secret that every request for data must carry, in visible ASCII characters. Needed unless `open` is set. */
  token?: string | undefined;
  /** Allows it to have no token, for an application that guards the route itself. Default false. */
  open?: boolean | undefined;
  /** Refuses every change to jobs, tubes and schedules. Default false. */
  readOnly?: boolean | undefined;
  /** The path it is mounted under, such as `/jobs`. Not needed where a framework or a proxy strips it. Default `/`. */
  basePath?: string | undefined;
  /** The names it is reached by, such as `ops.example.com`, beside `localhost` and addresses. */
  publicHosts?: readonly string[] | undefined;
  /** An `Outbox` whose jobs and schedules are shown too. It need not be started. Default: none. */
  outbox?: OutboxBacklog | undefined;
}

/** `DashboardOptions`, checked. `basePath` has no trailing slash, and `publicHosts` are as a browser writes them. */
export interface DashboardSettings {
  readonly token: string | undefined;
  readonly readOnly: boolean;
  readonly basePath: string;
  readonly publicHosts: readonly string[];
  readonly outbox: Outbox | undefined;
}

/** Unlike the `invalid` of `common`, it does not show the value, which may be the token. */
export const invalid = (field: string, rule: string): InvalidInputError =>
  new InvalidInputError(field, `${field} must be ${rule}.`);

function checkToken(token: unknown): string | undefined {
  // An empty token is most often an unset variable, and must not pass for "no token".
  if (token === undefined || (typeof token === 'string' && /^[!-~]{1,1024}$/.test(token))) return token;
  throw invalid('token', '1 to 1024 visible ASCII characters with no spaces, as from "openssl rand -hex 24"');
}

function checkBasePath(path: unknown): string {
  if (typeof path !== 'string' || !/^\/(?![/\\])[^?#]*$/.test(path)) throw invalid('basePath', 'a path, as in "/jobs"');
  return new URL(path, 'http://localhost').pathname.replace(/\/+$/, '');
}

function checkHost(host: unknown): string {
  if (typeof host === 'string' && /^[\p{L}\p{N}_.-]+$/u.test(host) && URL.canParse(`http://${host}`)) {
    return new URL(`http://${host}`).hostname;
  }
  throw invalid('publicHosts', `names with no scheme, port or path, as in "ops.example.com", not "${String(host)}"`);
}

function checkOutbox(outbox: unknown): Outbox | undefined {
  if (outbox === undefined || 'inspector' in Object(outbox)) return outbox as Outbox | undefined;
  throw invalid('outbox', 'an Outbox');
}

export function checkOptions(options: DashboardOptions = {}): DashboardSettings {
  const {
    token,
    open = false,
    readOnly = false,
    basePath = '/',
    publicHosts = [],
    outbox,
  } = options as Record<string, unknown>;
  checkOptionNames('createDashboard', options);
  if (typeof readOnly !== 'boolean') throw invalid('readOnly', 'true or false');
  if (!Array.isArray(publicHosts)) throw invalid('publicHosts', 'an array of names');
  if (typeof open !== 'boolean') throw invalid('open', 'true or false');
  if (token === undefined && !open) {
    throw invalid('token', 'set, or else open: true if your application guards this route itself');
  }
  return {
    token: checkToken(token),
    readOnly,
    basePath: checkBasePath(basePath),
    publicHosts: publicHosts.map(checkHost),
    outbox: checkOutbox(outbox),
  };
}
