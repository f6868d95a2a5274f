import { createInterface } from 'node:readline';
import { isatty } from 'node:tty';
import { firstValueFrom, fromEvent, map, merge } from 'rxjs';
import type { ServerError } from '../../beanstalk/errors.js';
import type { Admin, JobInfo } from '../../jobs/index.js';
import { printable } from '../../jobs/internal/index.js';
import { CommandError, UsageError } from '../errors.js';
import type { CommonOptions } from '../options.js';
import { count, grouped } from '../output.js';
import { Progress } from '../progress.js';
import { Table } from '../table.js';
import { problemOf, withAdmin } from '../with-admin.js';
import { type Change, statesOf } from './change.js';

/** More would scroll the question's start away. */
const MAX_ROWS = 15;

const PAGE = 1000;

/** A job that the question is about. */
export type CountedJob = Pick<JobInfo, 'id' | 'server' | 'stamp' | 'tube' | 'state'>;

/** The jobs that the user has agreed to change, and the servers that could not be asked for theirs. */
export interface Counted {
  readonly jobs: readonly CountedJob[];
  readonly unreachable: readonly ServerError[];
}

async function countJobs(admin: Admin, { states }: Change, name: string | undefined): Promise<Counted> {
  const [jobs, down] = [[] as CountedJob[], new Map<string, ServerError>()];
  const query = { tube: name, state: states.length === 1 ? states[0] : undefined, limit: PAGE };
  const progress = new Progress();
  let after: string | undefined;
  do {
    const page = await admin.jobs({ ...query, after }).finally(() => progress.clear());
    for (const { id, server, stamp, tube, state } of page.jobs) {
      if (states.includes(state)) jobs.push({ id, server, stamp, tube, state });
    }
    for (const error of page.unreachable) down.set(error.server, error);
    if ((after = page.next)) progress.show('Counting', page.progress, `${count(jobs.length, 'job')} so far`);
  } while (after !== undefined);
  return { jobs, unreachable: [...down.values()] };
}

/** How many of the jobs each tube and server has, the fullest first. */
function describe(jobs: readonly CountedJob[], { states }: Change): string[] {
  const places = new Map<string, CountedJob[]>();
  for (const job of jobs) {
    const key = `${job.tube} ${job.server}`;
    places
      .set(key, places.get(key) ?? [])
      .get(key)
      ?.push(job);
  }
  const rows = [...places]
    .sort(([, a], [, b]) => b.length - a.length)
    .slice(0, MAX_ROWS)
    .map(([key, own]) => [
      ...key.split(' '),
      ...states.map((state) => grouped(own.filter((job) => job.state === state).length)),
    ]);
  const counts = states.map((state) => ({ title: state.toUpperCase(), right: true }));
  const rest = places.size > MAX_ROWS ? [`… and ${count(places.size - MAX_ROWS, 'more row')}`] : [];
  return [...new Table([{ title: 'TUBE' }, { title: 'SERVER' }, ...counts], process.stderr).lines(rows), ...rest];
}

/** The terminal itself edits the line, so Ctrl-C ends the command as it would any other. Ctrl-D is a no. */
async function agrees(question: string): Promise<boolean> {
  process.stderr.write(`${question} [y/N] `);
  const input = createInterface({ input: process.stdin, terminal: false });
  const ended = fromEvent(input, 'close').pipe(map(() => undefined));
  const answer = await firstValueFrom(merge(fromEvent(input, 'line').pipe(map(String)), ended));
  input.close();
  if (answer === undefined) process.stderr.write('\n');
  return /^\s*y(es)?\s*$/i.test(answer ?? '');
}

/**
 * Lists the jobs of a tube, or of all, that a change would reach. If there are any, it throws unless the user agrees.
 */
export async function confirm(change: Change, tube: string | undefined, options: CommonOptions): Promise<Counted> {
  const where = tube === undefined ? 'every tube' : tube;
  if (!isatty(0) || !isatty(2)) {
    throw new UsageError(
      `This would ${change.name} every ${statesOf(change)} job in ${where}, and there is no terminal to ask on.`,
      'Add --yes if you mean that.',
    );
  }
  const { jobs, unreachable } = await withAdmin(options, (admin) => countJobs(admin, change, tube));
  if (jobs.length === 0) return { jobs, unreachable };

  const verb = change.name.replace(/^./, (letter) => letter.toUpperCase());
  const lines = [
    ...describe(jobs, change),
    ...unreachable.map((error) => printable(`${error.server} is not counted (${problemOf(error)}), so its jobs stay.`)),
    change.consequence,
    `${verb} ${count(jobs.length, 'job')} in ${where}?`,
  ];
  if (await agrees(lines.join('\n'))) return { jobs, unreachable };
  throw new CommandError('Nothing was changed.');
}
