import type { IncomingMessage } from 'node:http';
import { finished } from 'node:stream';
import { HttpError } from './http-reply.js';
import { MAX_BODY_BYTES } from './views.js';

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

const tooLarge = (): HttpError =>
  new HttpError(413, `A request's body may have at most ${MAX_BODY_BYTES} bytes.`, { Connection: 'close' });

function collect(request: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    request.on('data', (chunk: Buffer | string) => {
      size += Buffer.byteLength(chunk);
      if (size > MAX_BODY_BYTES) reject(tooLarge());
      else chunks.push(Buffer.from(chunk));
    });
    finished(request, (error) => (error ? reject(error) : resolve(Buffer.concat(chunks))));
    request.resume();
  });
}

/** The text of a body that the app's parser has read, and left on the request as an object, a string or bytes. */
function leftByParser({ body }: IncomingMessage & { body?: unknown }): string {
  if (body === undefined) {
    throw new HttpError(500, 'The app read the body and left no request.body. Mount the dashboard before its parser.');
  }
  const text = typeof body === 'string' || Buffer.isBuffer(body) ? body.toString() : JSON.stringify(body);
  if (Buffer.byteLength(text) > MAX_BODY_BYTES) throw tooLarge();
  return text;
}

/** The JSON object that a request carries. */
export async function readBody(request: IncomingMessage): Promise<Record<string, unknown>> {
  // No form can send this type, and a script elsewhere has to ask first.
  if (!/^application\/json\s*(;|$)/i.test(request.headers['content-type'] ?? '')) {
    throw new HttpError(415, 'Send JSON, with "Content-Type: application/json".');
  }
  if (Number(request.headers['content-length']) > MAX_BODY_BYTES) throw tooLarge();
  const text = request.readableEnded ? leftByParser(request) : (await collect(request)).toString();
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new HttpError(400, `The body is not JSON: ${(error as Error).message}`);
  }
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value as Record<string, unknown>;
  throw new HttpError(400, 'The body must be a JSON object.');
}
