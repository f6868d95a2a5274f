import { parseAddress } from '../beanstalk/address.js';
import type { AdminResult } from '../jobs/index.js';
import { CommandError } from './errors.js';
import type { CommonOptions } from './options.js';
import { count, print, printJson } from './output.js';
import { unreachableJson, warnUnreachable } from './with-admin.js';

/** The help of the argument that names jobs. */
export const IDS_HELP = 'as "failed" lists them: 42@host:port, or 42 if only one server has it';

/** Prints what a change did, and warns of the servers that it left out. */
export function printChange(result: AdminResult, text: string | undefined, { json }: CommonOptions): void {
  if (json) printJson({ ...result, unreachable: unreachableJson(result.unreachable) });
  else if (text !== undefined) print(text);
  warnUnreachable(result.unreachable);
}

/** Reports a retry or a removal. It fails the command unless every job that was named by id is done. */
export function reportJobs(verb: string, ids: readonly string[], result: AdminResult, options: CommonOptions): void {
  printChange(result, `${verb} ${count(result.count, 'job')}.`, options);
  const outOfReach = ids.filter((id) => {
    const address = /@(.+)/.exec(id.trim())?.[1];
    return address && result.unreachable.some(({ server }) => server === parseAddress('server', address).label);
  });
  const problems = [
    ...(result.missing.length > 0 ? [`No failed job has the id ${result.missing.join(', ')}.`] : []),
    ...(outOfReach.length > 0 ? [`Cannot reach the server of ${outOfReach.join(', ')}.`] : []),
  ];
  if (problems.length > 0) throw new CommandError(problems.join(' '), 'See what is left with "signalstalk failed".');
}

/** Reports a pause or its end. It fails the command if no server has the tube. */
export function reportTube(tube: string, done: string, result: AdminResult, options: CommonOptions): void {
  printChange(result, result.count > 0 ? done : undefined, options);
  if (result.count > 0) return;
  throw new CommandError(
    `No server has the tube ${tube}.`,
    'A tube exists only while it has jobs or workers. List the tubes with "signalstalk stats".',
  );
}
