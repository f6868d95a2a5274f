import { parseAddress } from '../../beanstalk/address.js';
import { type Admin, type AdminResult, AmbiguousJobError, type JobInfo, UnreachableError } from '../../jobs/index.js';
import { followUp } from '../codecs.js';
import { CommandError } from '../errors.js';
import type { CommonOptions } from '../options.js';
import { count } from '../output.js';
import { printChange } from '../report-change.js';
import { type Change, statesOf } from './change.js';

/** How many of the missing ids are looked up and explained. */
const MAX_EXPLAINED = 20;

/** The jobs that an id could mean, as far as the servers tell. */
async function jobsWith(admin: Admin, id: string): Promise<JobInfo[]> {
  try {
    const job = await admin.job(id);
    return job ? [job] : [];
  } catch (error) {
    if (error instanceof UnreachableError) return [];
    if (!(error instanceof AmbiguousJobError)) throw error;
    return (await Promise.all(error.servers.map((server) => jobsWith(admin, `${error.id}@${server}`)))).flat();
  }
}

function explain({ id, server, state }: JobInfo, change: Change, { codec }: CommonOptions): string {
  const fitting = change.states.includes(state) ? change.name : change.instead[state];
  const is = `Job ${id}@${server} ${state === 'failed' ? 'has failed' : `is ${state}`}.`;
  return fitting ? `${is} To ${fitting} it, use ${followUp(`${fitting} ${id}@${server}`, codec)}.` : is;
}

/** Reports a change of jobs. It fails the command unless every job that was named by id is done. */
export async function reportJobs(
  admin: Admin,
  change: Change,
  ids: readonly string[],
  result: AdminResult,
  options: CommonOptions,
): Promise<void> {
  const { missing, unreachable } = result;
  printChange(result, `${change.done} ${count(result.count, 'job')}.`, options);
  const outOfReach = ids.filter((id) => {
    const address = /@(.+)/.exec(id.trim())?.[1];
    return address && unreachable.some(({ server }) => server === parseAddress('server', address).label);
  });
  const problems = [
    ...(missing.length > 0 ? [`No ${statesOf(change)} job has the id ${missing.join(', ')}.`] : []),
    ...(outOfReach.length > 0 ? [`Cannot reach the server of ${outOfReach.join(', ')}.`] : []),
  ];
  // A bulk `retry` has always gone on with a warning.
  if (ids.length === 0 && unreachable.length > 0 && change.name !== 'retry') {
    problems.push(`Jobs may be left on ${unreachable.map(({ server }) => server).join(', ')}.`);
  }
  if (problems.length === 0) return;
  const others = await Promise.all([...new Set(missing)].slice(0, MAX_EXPLAINED).map((id) => jobsWith(admin, id)));
  const explanations = others.flat().map((job) => explain(job, change, options));
  const listing = change.states.includes('failed') ? 'failed' : 'list';
  throw new CommandError(
    problems.join(' '),
    ...explanations,
    `See what is left with ${followUp(listing, options.codec)}.`,
  );
}
