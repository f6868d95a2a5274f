import type { IncomingMessage } from 'node:http';
import { HttpError } from './http-reply.js';

/** What a request asks for, relative to where the dashboard is mounted. */
export interface RequestTarget {
  /** Starts with a slash. */
  readonly path: string;
  readonly query: URLSearchParams;
  /** Where to send a browser that left out the slash after the mount path, which the page's relative links need. */
  readonly redirect: string | undefined;
}

const pathOf = (url: string): string => url.replace(/\?.*/s, '');

/** Express and Connect strip their mount path from `url`, and keep the whole in `originalUrl`. */
export function targetOf(request: IncomingMessage & { originalUrl?: string }, basePath: string): RequestTarget {
  const { url = '/', originalUrl = url } = request;
  const [given, whole] = [pathOf(url), pathOf(originalUrl)];
  const candidates = basePath === '' ? [given] : [whole, given];
  const mounted = candidates.find((path) => `${path}/`.startsWith(`${basePath}/`));
  if (mounted === undefined) throw new HttpError(404, `The dashboard is at ${basePath}/.`);

  const path = mounted.slice(basePath.length) || '/';
  const search = url.slice(given.length);
  // Relative, so that it also holds behind a proxy that adds a path of its own.
  const withSlash = `./${whole.slice(whole.lastIndexOf('/') + 1)}/${search}`;
  const lacksSlash = path === '/' && whole !== '' && !whole.endsWith('/');
  return { path, query: new URLSearchParams(search), redirect: lacksSlash ? withSlash : undefined };
}
