import { isIPv6 } from 'node:net';
import { posix } from 'node:path';
import { invalid, show } from '../common/checks.js';
import { InvalidInputError } from '../common/errors.js';
import { socketLabel, unescapePath } from '../common/socket-label.js';
import { DEFAULT_PORT } from './limits.js';
import type { TlsSettings } from './tls-settings.js';

/** The system's limit, in bytes. Node may cut a longer path short without a word, and so use another file. */
const MAX_PATH = process.platform === 'linux' ? 107 : 103;

/** A path is shown in terminals and logs, and must not steer them or be mistaken for another. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}]|[^\S ]/u;

/**
 * Makes the path of a Unix socket absolute, so that it means the same to a process in another folder. `refuse` makes
 * the error to throw from a sentence that says what is wrong.
 */
export function resolveSocketPath(given: string, refuse: (problem: string) => Error): string {
  if (/(?:^|\/)\.{0,2}$/.test(given)) throw refuse("A socket's path must end in the name of a file.");
  const path = posix.resolve(given);
  const size = Buffer.byteLength(path);
  if (size > MAX_PATH) throw refuse(`A socket's absolute path can have ${MAX_PATH} bytes, and this one has ${size}.`);
  if (UNPRINTABLE.test(path)) throw refuse("A socket's path cannot have control characters, or blanks but the space.");
  return path;
}

/** Where a server listens: on a TCP port, or on the Unix socket at an absolute path. */
export type Address = ({ readonly host: string; readonly port: number } | { readonly path: string }) & {
  /**
   * `host:port`, `tls://host:port` or `unix:/path`, the one spelling that receipts, jobs and errors use. It has no
   * space or comma.
   */
  readonly label: string;
  /** What a `tls://` address connects with. Without it, that has the defaults. */
  readonly tls?: TlsSettings | undefined;
};

const TLS_SCHEME = 'tls://';

export const isTls = ({ label }: Address): boolean => label.startsWith(TLS_SCHEME);

/** Whether what is sent to it stays on this machine. */
export const isLocal = (address: Address): boolean =>
  'path' in address || /^(localhost|127(\.\d+){3}|::1)$/.test(address.host);

const FORM = /^(?:(?:beanstalkd?|tls):\/\/)?(?:\[(?<ipv6>[^\]]+)\]|(?<name>\w[\w.-]*))(?::(?<port>\d{1,5}))?\/?$/i;
/** `unix:11300` is a port of the host "unix". In `unix://run/x`, a URL would have "run" as its host. */
const SOCKET_FORM = /^unix:(?!\/\/[^/])\.{0,2}\//i;

const HOW_TO_WRITE =
  'Write host, host:port, [::1]:port, beanstalk://host:port or tls://host:port, with a port from 1 to 65535. ' +
  'For a socket, write unix:/absolute/path or unix:./relative/path.';
const HOW_TO_ESCAPE = "If it belongs to the socket's path before it, write a space as %20 and a comma as %2C.";

const badAddress = (field: string, text: string, advice: string): InvalidInputError =>
  new InvalidInputError(field, `${field} has the bad address ${show(text)}. ${advice}`);

/** Refuses a user, a password or a query without showing it. A password may have a comma, so it takes a whole list. */
function checkNoSecret(field: string, texts: readonly string[]): void {
  if (!texts.some((text) => !SOCKET_FORM.test(text) && /[@?=]/.test(text))) return;
  const problem = `${field} has an address with a user, a password or a query, and beanstalkd takes none.`;
  throw new InvalidInputError(field, `${problem} ${HOW_TO_WRITE}`);
}

function readHostAndPort(text: string): Address | undefined {
  const { ipv6, name, port: digits } = isIPv6(text) ? { ipv6: text } : (FORM.exec(text)?.groups ?? {});
  const host = ipv6 !== undefined && isIPv6(ipv6) ? ipv6 : name?.toLowerCase();
  const port = Number(digits ?? DEFAULT_PORT);
  // A bare number is a port that lost its host. The resolver would read it as an IPv4 address.
  if (host === undefined || /^\d+$/.test(host) || port < 1 || port > 65_535) return undefined;
  const scheme = text.toLowerCase().startsWith(TLS_SCHEME) ? TLS_SCHEME : '';
  return { host, port, label: `${scheme}${ipv6 === undefined ? host : `[${host}]`}:${port}` };
}

/** Reads one address. `field` names where it came from. */
export function parseAddress(field: string, text: string): Address {
  if (SOCKET_FORM.test(text)) {
    const path = resolveSocketPath(unescapePath(text.slice('unix:'.length)), (why) => badAddress(field, text, why));
    return { path, label: socketLabel(path) };
  }
  checkNoSecret(field, [text]);
  const address = readHostAndPort(text);
  if (!address) throw badAddress(field, text, HOW_TO_WRITE);
  return address;
}

/** Whether it looks like the end of a path that was split, as in "unix:/my jobs/queue" or "unix:/my queue.sock". */
const isRestOfPath = (text: string): boolean => !text.includes(':') && /\/.|\.sock(?:et)?$/i.test(text);

function parseList(field: string, list: string): Address[] {
  const texts = list.split(/[\s,]+/).filter(Boolean);
  checkNoSecret(field, texts);
  const firstSocket = texts.findIndex((text) => SOCKET_FORM.test(text));
  const rest = firstSocket < 0 ? undefined : texts.slice(firstSocket).find(isRestOfPath);
  if (rest !== undefined) throw badAddress(field, rest, HOW_TO_ESCAPE);
  return texts.map((text) => parseAddress(field, text));
}

/**
 * Reads a string or an array of addresses, separated by commas or spaces. An array's item that starts with a socket is
 * not split, so its path may have both. An address that is named twice counts once.
 */
export function parseAddresses(field: string, servers: unknown): Address[] {
  const isArray = Array.isArray(servers);
  const parts: unknown[] = isArray ? servers : [servers];
  if (!parts.every((part) => typeof part === 'string')) {
    // Not shown, since another client's settings may hold a password.
    throw new InvalidInputError(field, `${field} must be a string or strings. ${HOW_TO_WRITE}`);
  }
  const addresses = parts
    .map((part) => part.trim())
    .flatMap((part) => (isArray && SOCKET_FORM.test(part) ? parseAddress(field, part) : parseList(field, part)));
  if (addresses.length === 0) throw invalid(field, 'at least one address', servers);
  return [...new Map(addresses.map((address) => [address.label, address])).values()];
}
