import { type Command, InvalidArgumentError } from 'commander';
import { createInterface } from 'node:readline';
import { isatty } from 'node:tty';
import { firstValueFrom, fromEvent, map, merge } from 'rxjs';
import { parseAddress } from '../../beanstalk/address.js';
import type { ServerError } from '../../beanstalk/errors.js';
import {
  type Admin,
  type AdminResult,
  AmbiguousJobError,
  type JobInfo,
  type JobState,
  UnreachableError,
} from '../../jobs/index.js';
import { checkJobTube, printable } from '../../jobs/internal/index.js';
import { codecOption, followUp, idleCodecOption } from '../codecs.js';
import { CommandError, noServer, UsageError } from '../errors.js';
import { type CommonOptions, examples, ID_HELP, jsonOption, serversOption } from '../options.js';
import { count, grouped } from '../output.js';
import { TextTable } from '../table.js';
import { Progress } from '../terminal.js';
import { askAdmin, hintAtGroups, printChange, problemOf, withAdmin } from '../with-admin.js';

/** More would scroll the question's start away. */
const MAX_ROWS = 15;
/** How many jobs are counted, and how many changed, in one call. */
const PAGE = 1000;
const JOBS_AT_ONCE = 5000;
/** How many of the missing ids are looked up and explained. */
const MAX_EXPLAINED = 20;

/** A command that changes jobs, which are named by id, by tube or as all. */
interface Change {
  /** Both the command and the method of `Admin`. */
  readonly name: 'retry' | 'remove' | 'cancel' | 'promote';
  /** As in "Retried". */
  readonly done: string;
  /** The states of the jobs that it changes. */
  readonly states: readonly JobState[];
  /** What follows from it, for the question before a whole tube is changed. Without it, nothing is asked. */
  readonly consequence?: string;
  /** For a job in another state: the command that does what the user may have meant. */
  readonly instead: Partial<Record<JobState, Change['name']>>;
}

interface ChangeOptions extends CommonOptions {
  readonly tube?: string;
  readonly all?: true;
  readonly yes?: true;
}

/** As in "failed" and "ready, delayed or running". */
function statesOf({ states }: Change): string {
  return states.join(', ').replace(/, (?=\w+$)/, ' or ');
}

/** A job that the question is about. */
type CountedJob = Pick<JobInfo, 'id' | 'server' | 'stamp' | 'tube' | 'state'>;

/** The jobs that the user has agreed to change, and the servers that could not be asked for theirs. */
interface Counted {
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
function countsTable(jobs: readonly CountedJob[], { states }: Change): string[] {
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
  return [...new TextTable([{ title: 'TUBE' }, { title: 'SERVER' }, ...counts], process.stderr).lines(rows), ...rest];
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
async function confirm(change: Change, tube: string | undefined, options: CommonOptions): Promise<Counted> {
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
    ...countsTable(jobs, change),
    ...unreachable.map((error) => printable(`${error.server} is not counted (${problemOf(error)}), so its jobs stay.`)),
    change.consequence,
    `${verb} ${count(jobs.length, 'job')} in ${where}?`,
  ];
  if (await agrees(lines.join('\n'))) return { jobs, unreachable };
  throw new CommandError('Nothing was changed.');
}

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

function explainState({ id, server, state }: JobInfo, change: Change, { codec }: CommonOptions): string {
  const fitting = change.states.includes(state) ? change.name : change.instead[state];
  const is = `Job ${id}@${server} ${state === 'failed' ? 'has failed' : `is ${state}`}.`;
  return fitting ? `${is} To ${fitting} it, use ${followUp(`${fitting} ${id}@${server}`, codec)}.` : is;
}

/** Reports a change of jobs. It fails the command unless every job that was named by id is done. */
async function reportJobs(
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
  if (ids.length === 0 && unreachable.length > 0) {
    problems.push(`Jobs may be left on ${unreachable.map(({ server }) => server).join(', ')}.`);
  }
  if (problems.length === 0) return;
  const others = await Promise.all([...new Set(missing)].slice(0, MAX_EXPLAINED).map((id) => jobsWith(admin, id)));
  const explanations = others.flat().map((job) => explainState(job, change, options));
  const listing = change.states.includes('failed') ? 'failed' : 'list';
  throw new CommandError(
    problems.join(' '),
    ...explanations,
    `See what is left with ${followUp(listing, options.codec)}.`,
  );
}

const neverConnected = ({ cause }: Error): boolean =>
  /^(connect|getaddrinfo)$/.test((cause as NodeJS.ErrnoException | undefined)?.syscall ?? '') ||
  cause instanceof AggregateError;

function explainOutage(error: unknown, { done }: Change): never {
  if (!(error instanceof UnreachableError) || error.errors.every(neverConnected)) throw error;
  const { message, details } = noServer(error.errors);
  const partly = `If it went down part-way, some jobs may have been ${done.toLowerCase()} already.`;
  throw new CommandError(message, ...details, partly);
}

/** Running jobs go last, so that no worker starts a waiting job in their place. One that no longer fits is no fault. */
async function changeCounted(admin: Admin, change: Change, { jobs, unreachable }: Counted): Promise<AdminResult> {
  const ordered = jobs.toSorted((a, b) => Number(a.state === 'running') - Number(b.state === 'running'));
  const down = new Map(unreachable.map((error) => [error.server, error]));
  let count = 0;
  for (let start = 0; start < ordered.length; start += JOBS_AT_ONCE) {
    const result = await admin[change.name](ordered.slice(start, start + JOBS_AT_ONCE));
    count += result.count;
    for (const error of result.unreachable) down.set(error.server, error);
  }
  return { count, missing: [], unreachable: [...down.values()] };
}

async function run(change: Change, ids: string[], options: ChangeOptions): Promise<void> {
  const { tube, all, yes } = options;
  const [selection, ...more] = [ids.length > 0 && ids, tube !== undefined && { tube }, all && { all }].filter(
    (given) => typeof given === 'object',
  );
  if (!selection || more.length > 0)
    throw new UsageError(`Say which jobs to ${change.name}: ids, or --tube, or --all.`);
  const asks = change.consequence !== undefined && ids.length === 0 && !yes;
  const counted = asks ? await confirm(change, tube, options) : undefined;
  await askAdmin(options, async (admin) => {
    const changing = counted ? changeCounted(admin, change, counted) : admin[change.name](selection);
    const result = await changing.catch((error: unknown) => explainOutage(error, change));
    if (result.count + result.unreachable.length === 0) await hintAtGroups(admin, tube);
    await reportJobs(admin, change, ids, result, options);
  });
}

/** With two, one would be dropped in silence. */
function oneTube(text: string, earlier: string | undefined): string {
  if (earlier !== undefined) throw new InvalidArgumentError('Give --tube once.');
  return checkJobTube('--tube', text);
}

/** Adds the command for a change, and returns it for its description and examples. */
function addChange(program: Command, change: Change): Command {
  const every = `every ${statesOf(change)} job`;
  const command = program
    .command(change.name)
    .argument('[ids...]', ID_HELP)
    .option('--tube <tube>', `${every} of this tube`, oneTube)
    .option('--all', every);
  if (change.consequence !== undefined) {
    command.option('--yes', 'do not ask before --tube or --all; needed without a terminal');
  }
  // Before a job is deleted, its headers are read for an outbox that must be told.
  const deletes = change.name === 'cancel' || change.name === 'remove';
  return command
    .addOption(serversOption())
    .addOption(deletes ? codecOption() : idleCodecOption())
    .addOption(jsonOption())
    .action((ids: string[], options: ChangeOptions) => run(change, ids, options));
}

/** Adds `cancel`. */
export function addCancel(program: Command): void {
  addChange(program, {
    name: 'cancel',
    done: 'Cancelled',
    states: ['ready', 'delayed', 'running'],
    consequence: 'Cancelled jobs are deleted for good, and running ones are aborted.',
    instead: { failed: 'remove' },
  })
    .description('delete jobs that wait or run')
    .addHelpText('after', examples('cancel 42 43@queue-2:11300', 'cancel --tube mail.welcome'));
}

/** Adds `promote`. */
export function addPromote(program: Command): void {
  addChange(program, {
    name: 'promote',
    done: 'Promoted',
    states: ['delayed'],
    consequence: 'Promoted jobs are ready at once, whenever they were due.',
    instead: { failed: 'retry' },
  })
    .description('make delayed jobs ready now')
    .addHelpText('after', examples('promote 42 43@queue-2:11300', 'promote --tube mail.welcome'));
}

/** Adds `retry`. */
export function addRetry(program: Command): void {
  addChange(program, {
    name: 'retry',
    done: 'Retried',
    states: ['failed'],
    instead: { delayed: 'promote' },
  })
    .description('make failed jobs ready again')
    .addHelpText('after', examples('retry 42 43@queue-2:11300', 'retry --tube mail.welcome'));
}

/** Adds `remove`. */
export function addRemove(program: Command): void {
  addChange(program, {
    name: 'remove',
    done: 'Removed',
    states: ['failed'],
    consequence: 'Removed jobs are deleted for good.',
    instead: { ready: 'cancel', delayed: 'cancel', running: 'cancel' },
  })
    .description('delete failed jobs for good')
    .addHelpText('after', examples('remove 42 43@queue-2:11300', 'remove --tube mail.welcome --yes'));
}
