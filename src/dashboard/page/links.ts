// A page's address is in the fragment, so it holds wherever the dashboard is mounted and needs no route on the server.
import type { JobRef } from '../views.js';

export type Query = Readonly<Record<string, string | number | undefined>>;
/** The parameters of a page's address. */
export type Params = Readonly<Partial<Record<string, string>>>;

/** A query string with its question mark, of the parameters that are not empty. */
export function queryOf(query: Query): string {
  const given = Object.entries(query).flatMap(([name, value = '']) => (value === '' ? [] : [[name, String(value)]]));
  return given.length > 0 ? `?${new URLSearchParams(given)}` : '';
}

export const linkTo = (page: string, query: Query = {}): string => `#/${page}${queryOf(query)}`;

/** What names a job. The outbox's name outlasts the server's. */
export const refOf = ({ outboxId, created, id, server, stamp }: JobRef): JobRef =>
  outboxId === undefined ? { id, server, stamp } : { outboxId, created };

export const jobLink = (job: JobRef): string => linkTo('job', refOf(job));

/** The same for each sight of one job. The time in a stamp is not, since it comes from an age in whole seconds. */
export const keyOf = ({ outboxId, created, id, server, stamp }: JobRef): string =>
  outboxId === undefined ? `${id} ${server} ${stamp?.split(':')[1]}` : `outbox ${created} ${outboxId}`;

/** The key of an outbox's job as its server alone lists it. A body without headers does not name its record. */
export const copyKeyOf = (job: JobRef): string[] =>
  job.outboxId === undefined || job.id === undefined ? [] : [keyOf({ ...job, outboxId: undefined })];

/** Leaves out each server's job whose record is among these. */
export function withoutCopies<Job extends JobRef>(jobs: readonly Job[]): Job[] {
  const copies = new Set(jobs.flatMap(copyKeyOf));
  return jobs.filter((job) => !copies.has(keyOf(job)));
}

/** The page that the address bar names. The overview's name is empty. */
export function readAddress(): { name: string; params: Params } {
  const [, name = '', query = ''] = /^#\/([^?]*)(.*)/s.exec(location.hash) ?? [];
  return { name, params: Object.fromEntries(new URLSearchParams(query)) };
}
