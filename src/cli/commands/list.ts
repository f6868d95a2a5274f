import { type Command, Option } from 'commander';
import { firstValueFrom, merge, ReplaySubject } from 'rxjs';
import type { ServerError } from '../../beanstalk/errors.js';
import { show } from '../../common/checks.js';
import { cut } from '../../common/text.js';
import type { Admin, JobInfo, JobState } from '../../jobs/index.js';
import { argsText, printable, STATES, writeArgs } from '../../jobs/internal/index.js';
import { codecOption, hintAtCodecs, otherCodecs } from '../codecs.js';
import { UsageError } from '../errors.js';
import { type CommonOptions, examples, integer, jsonOption, serversOption } from '../options.js';
import { count, grouped, outputClosed, type Style } from '../output.js';
import { finishing, stopSignals } from '../process-signals.js';
import { type Cell, duration, TextTable } from '../table.js';
import { Progress } from '../terminal.js';
import { jobJson, nameAndTube, shorten } from '../text.js';
import { hintAtGroups, requireWhole, unreachableJson, warnUnreachable, withAdmin } from '../with-admin.js';

const MAX_PAGE = 1000;

/** The tube and the flags of `list`. */
interface ListOptions extends CommonOptions {
  readonly tube?: string | undefined;
  readonly state?: JobState;
  readonly search?: string;
  readonly limit: number;
  readonly all?: boolean;
  readonly after?: string;
}

/** How far a list has come. */
interface ListEnd {
  readonly listed: number;
  readonly total: number;
  readonly next: string | undefined;
  readonly unreachable: readonly ServerError[];
}

/** The text of a list, in pieces. */
interface Listing {
  page(jobs: readonly JobInfo[]): string;
  end(end: ListEnd): string;
}

/** One long name would widen every row after it. */
const NAME_LENGTH = 60;
const STYLES: Partial<Record<JobState, Style>> = { running: 'green', delayed: 'yellow', failed: 'red' };
const COLUMNS = ['ID', 'STATE', 'JOB', 'ATTEMPT', 'AGE', 'ARGUMENTS'].map((title) => ({
  title,
  right: title === 'ATTEMPT' || title === 'AGE',
}));

function row(job: JobInfo): Cell[] {
  return [
    `${job.id}@${job.server}`,
    // Padded, so that rows which are found later stay in line.
    [job.state.padEnd('running'.length), STYLES[job.state]],
    cut(nameAndTube(job), NAME_LENGTH),
    grouped(job.attempt),
    duration(Math.max(0, Date.now() - job.enqueuedAt.getTime()) / 1000).padStart('59m 59s'.length),
    shorten(argsText(job.args) ?? `body: ${job.body}`),
  ];
}

function summary({ tube, state, search }: ListOptions, { listed, total, next, unreachable }: ListEnd): string[] {
  const noun = state ? `${state} job` : 'job';
  const answered = unreachable.length > 0 ? ' on the servers that answered' : '';
  const where = `${tube === undefined ? '' : ` in ${tube}`}${answered}`;
  const among = `${count(total, noun)}${where}`;
  const found = `Found ${grouped(listed)} with ${show(search)} among ${among}${next === undefined ? '' : ' so far'}.`;
  const plain = total + listed === 0 ? `No ${noun}s${where}.` : `Listed ${grouped(listed)} of ${among}.`;
  const lines = [search ? found : plain];
  if (total === 0 && STATES.some((each) => each === tube))
    lines.push(`For the jobs in that state, use --state ${tube ?? ''}.`);
  if (next !== undefined) lines.push(`To go on, add: --after ${next}`);
  return lines.map(printable);
}

const textOf = (lines: readonly string[]): string => lines.map((line) => `${line}\n`).join('');

/** A table, and then a summary. */
function textListing(options: ListOptions): Listing {
  const table = new TextTable(COLUMNS);
  return {
    page: (jobs) => (jobs.length > 0 ? textOf(table.lines(jobs.map(row))) : ''),
    end: (end) => textOf([...(end.listed > 0 ? [''] : []), ...summary(options, end)]),
  };
}

/** One line of JSON, however many pages it takes, so that a script reads a short list and a long one alike. */
function jsonListing(): Listing {
  const OPENING = '{"jobs":[';
  let listed = 0;
  return {
    page: (jobs) => jobs.map((job) => (listed++ === 0 ? OPENING : ',') + printable(writeArgs(jobJson(job)))).join(''),
    end({ total, next = null, unreachable }) {
      const rest = printable(writeArgs({ total, next, unreachable: unreachableJson(unreachable) }));
      return `${listed === 0 ? OPENING : ''}],${rest.slice(1)}\n`;
    },
  };
}

/** Resolves once the reader has taken the text, so that a slow one holds up the search and fills no memory. */
const write = (text: string): Promise<unknown> => new Promise((done) => process.stdout.write(text, done));

/** Prints jobs as it finds them, until it has enough, a stop signal arrives or nobody reads. */
async function listJobs(admin: Admin, options: ListOptions): Promise<void> {
  const { tube, state, search, json } = options;
  const wanted = options.all ? Infinity : options.limit;
  const listing = json ? jsonListing() : textListing(options);
  const progress = new Progress();
  const down = new Map<string, ServerError>();
  const codecs = new Set<string>();
  let end: ListEnd | undefined;

  let stopped = false;
  const stop = new ReplaySubject<void>(1);
  const stops = merge(stopSignals, outputClosed).subscribe(() => {
    stopped = true;
    progress.clear();
    stop.next();
  });

  /** Resolves to whether to go on. */
  const listPage = async (): Promise<boolean> => {
    const { listed: before = 0, next: after = options.after } = end ?? {};
    const page = await admin.jobs({ tube, state, search, after, limit: Math.min(MAX_PAGE, wanted - before) });
    for (const error of page.unreachable) down.set(error.server, error);
    if (!json) for (const name of otherCodecs(page.jobs, options.codec)) codecs.add(name);
    const listed = before + page.jobs.length;
    end = { listed, total: page.total, next: page.next, unreachable: [...down.values()] };
    if (page.jobs.length > 0) {
      progress.clear();
      await firstValueFrom(merge(write(listing.page(page.jobs)), stop));
    }
    if (stopped || page.next === undefined || listed >= wanted) return false;
    // It would be drawn over the unfinished line of JSON.
    if (!(json && listed > 0 && process.stdout.isTTY)) {
      progress.show('Searching', page.progress, `${count(listed, 'job')} so far`);
    }
    return true;
  };

  await finishing(async () => {
    try {
      while (await listPage());
    } finally {
      stops.unsubscribe();
      progress.clear();
      // After an error too, so that the JSON is whole and the list can be taken up again.
      if (end) process.stdout.write(listing.end(end));
      hintAtCodecs(codecs);
      warnUnreachable([...down.values()]);
    }
  }, 'Ending the list.');
  requireWhole([...down.values()]);
  if (end?.total === 0) await hintAtGroups(admin, tube);
}

/** Adds `list`. */
export function addList(program: Command): void {
  program
    .command('list')
    .description('list and search jobs, the newest first')
    .argument('[tube]', 'only this tube')
    .option('--tube <tube>', 'the same')
    .addOption(new Option('--state <state>', 'only this state').choices(STATES))
    .option('--search <text>', 'only jobs whose body has this text, in either letter case')
    .option('--limit <number>', 'stop after this many jobs', integer(1), 20)
    .addOption(new Option('--all', 'list with no limit').conflicts('limit'))
    .option('--after <cursor>', 'go on where the list before ended')
    .addOption(serversOption())
    .addOption(codecOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('list mail.welcome --state delayed', 'list --search ada@example.com --all'))
    .action((tube: string | undefined, options: ListOptions) => {
      if (tube !== undefined && options.tube !== undefined) throw new UsageError('Give the tube once.');
      return withAdmin(options, (admin) => listJobs(admin, { ...options, tube: tube ?? options.tube }));
    });
}
