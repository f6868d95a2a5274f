// A page's address is in the fragment, so it holds wherever the dashboard is mounted and needs no route on the server.
import type { StampedJob } from '../views.js';

export type Query = Readonly<Record<string, string | number | undefined>>;

/** A query string with its question mark, of the parameters that are not empty. */
export function queryOf(query: Query): string {
  const given = Object.entries(query).flatMap(([name, value = '']) => (value === '' ? [] : [[name, String(value)]]));
  return given.length > 0 ? `?${new URLSearchParams(given)}` : '';
}

export const linkTo = (page: string, query: Query = {}): string => `#/${page}${queryOf(query)}`;

export const jobLink = ({ id, server, stamp }: Omit<StampedJob, 'stamp'> & { stamp?: string }): string =>
  linkTo('job', { id, server, stamp });

/** The page that the address bar names. The overview's name is empty. */
export function readAddress(): { name: string; query: URLSearchParams } {
  const [, name = '', query = ''] = /^#\/([^?]*)(.*)/s.exec(location.hash) ?? [];
  return { name, query: new URLSearchParams(query) };
}
