import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Admin } from '../jobs/index.js';
import { checkSource, checkToken } from './access.js';
import { errorReply, HttpError, type HttpReply, send } from './http-reply.js';
import { targetOf } from './http-request.js';
import { checkOptions, type DashboardOptions, invalid } from './options.js';
import { routesOf } from './routes.js';

/**
 * A request handler that serves the dashboard's page and `/metrics` for the pool of `admin`. It answers every request
 * that it is given, and does nothing between them, so there is nothing to close but `admin`. It needs a `token`, or
 * `open: true`. A bad option throws an `InvalidInputError`.
 *
 * To keep out other sites' pages, `Host` must be `localhost`, an IP address or one of `publicHosts`, and `Origin` must
 * be the same or one of those. A proxy that removes a path such as `/jobs` must itself redirect to `/jobs/`. Guesses at
 * the token are not rate-limited. A link may end in `#token=…`, which the page moves to the tab's `sessionStorage`. The
 * routes under `/api` are the page's own, and may change.
 */
export function createDashboard(
  admin: Admin,
  options: DashboardOptions,
): (request: IncomingMessage, response: ServerResponse) => void {
  if (typeof (admin as Partial<Admin> | undefined)?.stats !== 'function') throw invalid('admin', 'an Admin');
  const settings = checkOptions(options);
  const routes = routesOf(admin, settings);

  async function answer(request: IncomingMessage): Promise<HttpReply> {
    checkSource(request, settings);
    const { path, query, redirect } = targetOf(request, settings.basePath);
    const route = routes.get(path);
    if (!route) throw new HttpError(404, 'Not found. If the dashboard is mounted under a path, set its basePath.');

    const methods = route.kind === 'change' ? ['POST'] : ['GET', 'HEAD'];
    if (!methods.includes(request.method ?? '')) {
      throw new HttpError(405, `${path} takes only ${methods.join(' and ')}.`, { Allow: methods.join(', ') });
    }
    if (route.kind !== 'asset') checkToken(request, settings);
    if (route.kind === 'change' && settings.readOnly) throw new HttpError(403, 'The dashboard is read-only.');
    if (redirect) return { status: 302, type: 'text/plain', body: '', headers: { Location: redirect } };
    return route.answer(request, query);
  }

  return (request, response) => {
    answer(request)
      .catch(errorReply)
      .then((reply) => send(response, reply))
      .catch(() => response.destroy());
  };
}
