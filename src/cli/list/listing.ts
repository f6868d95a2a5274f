import type { ServerError } from '../../beanstalk/errors.js';
import { show } from '../../common/checks.js';
import { cut } from '../../common/text.js';
import type { JobInfo, JobState } from '../../jobs/index.js';
import { argsText, printable, STATES, writeArgs } from '../../jobs/internal/index.js';
import { jobJson, nameAndTube } from '../job-text.js';
import type { CommonOptions } from '../options.js';
import { count, grouped, type Style } from '../output.js';
import { type Cell, duration, Table } from '../table.js';
import { shorten } from '../text.js';
import { unreachableJson } from '../with-admin.js';

/** The tube and the flags of `list`. */
export interface ListOptions extends CommonOptions {
  readonly tube?: string | undefined;
  readonly state?: JobState;
  readonly search?: string;
  readonly limit: number;
  readonly all?: boolean;
  readonly after?: string;
}

/** How far a list has come. */
export interface ListEnd {
  readonly listed: number;
  readonly total: number;
  readonly next: string | undefined;
  readonly unreachable: readonly ServerError[];
}

/** The text of a list, in pieces. */
export interface Listing {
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
export function textListing(options: ListOptions): Listing {
  const table = new Table(COLUMNS);
  return {
    page: (jobs) => (jobs.length > 0 ? textOf(table.lines(jobs.map(row))) : ''),
    end: (end) => textOf([...(end.listed > 0 ? [''] : []), ...summary(options, end)]),
  };
}

/** One line of JSON, however many pages it takes, so that a script reads a short list and a long one alike. */
export function jsonListing(): Listing {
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
