import { isIPv6 } from 'node:net';
import { invalid, show } from '../common/checks.js';
import { InvalidInputError } from '../common/errors.js';
import { DEFAULT_PORT } from './limits.js';

/** Where a server listens. */
export interface Address {
  readonly host: string;
  readonly port: number;
  /** `host:port`, the one spelling that receipts, jobs and errors use. */
  readonly label: string;
}

const FORM = /^(?:beanstalkd?:\/\/)?(?:\[(?<ipv6>[^\]]+)\]|(?<name>\w[\w.-]*))(?::(?<port>\d{1,5}))?\/?$/i;

/** Reads one address. `field` names where it came from. */
export function parseAddress(field: string, text: string): Address {
  const { ipv6, name, port: digits } = isIPv6(text) ? { ipv6: text } : (FORM.exec(text)?.groups ?? {});
  const host = ipv6 !== undefined && isIPv6(ipv6) ? ipv6 : name?.toLowerCase();
  const port = Number(digits ?? DEFAULT_PORT);
  // A bare number is a port that lost its host. The resolver would read it as an IPv4 address.
  if (host === undefined || /^\d+$/.test(host) || port < 1 || port > 65_535) {
    throw new InvalidInputError(
      field,
      `${field} has the bad address ${show(text)}. ` +
        'Write host, host:port, [::1]:port or beanstalk://host:port, with a port from 1 to 65535.',
    );
  }
  return { host, port, label: `${ipv6 === undefined ? host : `[${host}]`}:${port}` };
}

/** Reads a string or an array of addresses, separated by commas or spaces. One that is named twice counts once. */
export function parseAddresses(field: string, servers: unknown): Address[] {
  const parts: unknown[] = Array.isArray(servers) ? servers : [servers];
  if (!parts.every((part) => typeof part === 'string')) throw invalid(field, 'a string or strings', servers);
  const addresses = parts
    .flatMap((part) => part.split(/[\s,]+/))
    .filter(Boolean)
    .map((text) => parseAddress(field, text));
  if (addresses.length === 0) throw invalid(field, 'at least one address', servers);
  return [...new Map(addresses.map((address) => [address.label, address])).values()];
}
