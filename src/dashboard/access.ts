import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { HttpError } from './http-reply.js';
import type { DashboardSettings } from './options.js';

const unbracketed = (host: string): string => host.replace(/^\[(.*)]$/, '$1');

const parseUrl = (text: string): URL | undefined => (URL.canParse(text) ? new URL(text) : undefined);

/** A page elsewhere can point a name of its own at this server. It cannot do that with an address. */
function checkHost(host: string, { publicHosts }: DashboardSettings): void {
  const name = /^[\w.:[\]-]+$/.test(host) ? parseUrl(`http://${host}`)?.hostname : undefined;
  if (name && (name === 'localhost' || publicHosts.includes(name) || isIP(unbracketed(name)))) return;
  throw new HttpError(403, `The host "${host}" is unknown here. If that is the dashboard, make it a public host.`);
}

function checkOrigin(origin: string, host: string, { publicHosts }: DashboardSettings): void {
  const url = /^https?:/.test(origin) ? parseUrl(origin) : undefined;
  // A proxy may have replaced the Host header, so a public host is enough.
  if (url && (url.host === parseUrl(`${url.protocol}//${host}`)?.host || publicHosts.includes(url.hostname))) return;
  throw new HttpError(403, `Requests from "${origin}" are refused. If that is the dashboard, make it a public host.`);
}

/** Refuses a request that comes from a foreign host or origin. */
export function checkSource(request: IncomingMessage, settings: DashboardSettings): void {
  const { host = '', origin } = request.headers;
  checkHost(host, settings);
  if (origin !== undefined) checkOrigin(origin, host, settings);
}

/** Digests are of one length, so comparing them reveals nothing about the token's. */
const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/** Refuses a request that lacks the token, if there is one. */
export function checkToken({ headers }: IncomingMessage, { token }: DashboardSettings): void {
  if (token === undefined) return;
  // The page has a header of its own, which leaves Authorization to a proxy's basic authentication.
  const given = headers['x-signalstalk-token'] ?? /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
  if (typeof given === 'string' && timingSafeEqual(digest(given), digest(token))) return;
  const problem = given === undefined ? 'Send the token, as "Authorization: Bearer <token>".' : 'The token is wrong.';
  throw new HttpError(401, problem, { 'WWW-Authenticate': 'Bearer realm="signalstalk"' });
}
