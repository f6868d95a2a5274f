import type { ServerError } from '../beanstalk/errors.js';
import { Admin, type AdminResult, type PoolStats } from '../jobs/index.js';
import { codecNamed } from './codecs.js';
import { CommandError } from './errors.js';
import type { CommonOptions } from './options.js';
import { print, printJson, warn } from './output.js';
import { finishing } from './process-signals.js';

/** An error that names its server. */
type Problem = Error & { readonly server: string };

/** Runs `use` with an Admin of the command's servers and codec. */
export async function withAdmin<T>(
  { servers, tls, codec }: CommonOptions,
  use: (admin: Admin) => Promise<T>,
): Promise<T> {
  const admin = new Admin({ servers, tls, codec: codecNamed(codec) });
  try {
    return await use(admin);
  } finally {
    await admin.close();
  }
}

/** `withAdmin` for a call that ends by itself. A stop signal lets it finish, so that it leaves nothing half done. */
export function askAdmin<T>(options: CommonOptions, ask: (admin: Admin) => Promise<T>): Promise<T> {
  return finishing(() => withAdmin(options, ask));
}

/** The errors of the servers that are down. */
export function errorsOf({ servers }: PoolStats): ServerError[] {
  return servers.flatMap((stats) => (stats.up ? [] : [stats.error]));
}

/** What went wrong with a server, without the address that its message starts with. */
export function problemOf({ server, message }: Problem): string {
  return message.replace(`${server}: `, '').replace(/\.$/, '');
}

/** Servers that failed, as `--json` shows them. */
export function unreachableJson(errors: readonly Problem[]): object[] {
  return errors.map((error) => ({ server: error.server, error: problemOf(error) }));
}

/** Warns of each server that the command had to do without. */
export function warnUnreachable(errors: readonly Problem[]): void {
  for (const error of errors) warn(`Went on without ${error.server}: ${problemOf(error)}.`);
}

/** For a tube in which nothing was found. Its name may be an event's, whose copies wait in other tubes. */
export async function hintAtGroups(admin: Admin, tube: string | undefined): Promise<void> {
  const found = tube === undefined ? undefined : await admin.groups().catch(() => undefined);
  const tubes = found?.groups.flatMap((group) => (group.event === tube ? group.tube : [])) ?? [];
  if (tubes.length > 0) warn(`That is an event. Give the tube of one of its groups: ${tubes.join(', ')}`);
}

/** Fails a listing that had to do without some servers, since a script would take it for whole. */
export function requireWhole(errors: readonly Problem[]): void {
  if (errors.length === 0) return;
  throw new CommandError(`The list lacks jobs of ${errors.map(({ server }) => server).join(', ')}.`);
}

/** Prints what a change did, and warns of the servers that it left out. */
export function printChange(result: AdminResult, text: string | undefined, { json }: CommonOptions): void {
  if (json) printJson({ ...result, unreachable: unreachableJson(result.unreachable) });
  else if (text !== undefined) print(text);
  warnUnreachable(result.unreachable);
}
