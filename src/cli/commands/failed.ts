import type { Command } from 'commander';
import type { Admin, FailedJob, FailedPage } from '../../jobs/index.js';
import { argsText, printable } from '../../jobs/internal/index.js';
import { codecOption, hintAtCodecs, otherCodecs } from '../codecs.js';
import { type CommonOptions, examples, integer, jsonOption, serversOption } from '../options.js';
import { count, grouped, paint, print, printJson } from '../output.js';
import { errorLine, framesOf, jobJson, nameAndTube, shorten, toSecond } from '../text.js';
import { askAdmin, hintAtGroups, requireWhole, unreachableJson, warnUnreachable } from '../with-admin.js';

const MAX_PAGE = 1000;

interface FailedOptions extends CommonOptions {
  readonly limit: number;
  readonly after?: string;
  readonly full?: boolean;
}

function describe(job: FailedJob, full: boolean): string[] {
  const { id, server, attempts, failedAt, error } = job;
  const fit = (text: string): string => printable(full ? text : shorten(text));
  const args = argsText(job.args);
  const heading = [
    paint('bold', `${id}@${server}`),
    fit(nameAndTube(job)),
    toSecond(failedAt),
    count(attempts, 'attempt'),
  ];
  const reason = fit(errorLine(error));
  const stack = full ? framesOf(error) : [];
  const details = [paint('red', reason), ...stack.map(printable), fit(args ? `args: ${args}` : `body: ${job.body}`)];
  return [heading.join('  '), ...details.map((line) => `  ${line}`), ''];
}

/** How many buried jobs no page lists. It takes the whole list to know. */
async function countUnexplained(admin: Admin, tube: string | undefined, first?: FailedPage): Promise<number> {
  let page = first ?? (await admin.failed({ tube, limit: MAX_PAGE }));
  let listed = page.jobs.length;
  while (page.next !== undefined) {
    page = await admin.failed({ tube, limit: MAX_PAGE, after: page.next });
    listed += page.jobs.length;
  }
  return Math.max(0, page.total - listed);
}

function summary(page: FailedPage, unexplained: number | null, tube: string | undefined): string[] {
  const { jobs, total, next, unreachable } = page;
  if (total === 0 && jobs.length === 0) {
    if (unreachable.length === 0) return [`No failed jobs${tube === undefined ? '' : ` in ${tube}`}.`];
    return [
      `The failed jobs of ${unreachable.map(({ server }) => server).join(', ')} are unknown. The rest have none.`,
    ];
  }
  const lines = [`Listed ${grouped(jobs.length)} of ${count(total, 'failed job')}, the newest first.`];
  if (next !== undefined) lines.push(`For the next page, add: --after ${next}`);
  if (unexplained) {
    lines.push(
      `No reason is recorded for ${count(unexplained, 'job')}, as when another tool buries one. ` +
        '"retry --tube" and "retry --all" include such jobs.',
    );
  }
  return lines;
}

async function list(admin: Admin, tube: string | undefined, options: FailedOptions): Promise<void> {
  const { limit, after, full = false } = options;
  const page = await admin.failed({ tube, limit, after });
  if (page.total + page.unreachable.length === 0) await hintAtGroups(admin, tube);
  const { jobs, total, next = null, unreachable } = page;
  const withoutReason = next ? null : await countUnexplained(admin, tube, after === undefined ? page : undefined);
  if (options.json) {
    printJson({ jobs: jobs.map(jobJson), total, withoutReason, next, unreachable: unreachableJson(unreachable) });
  } else {
    print([...jobs.flatMap((job) => describe(job, full)), ...summary(page, withoutReason, tube)].join('\n'));
    hintAtCodecs(otherCodecs(jobs, options.codec));
  }
  warnUnreachable(unreachable);
  requireWhole(unreachable);
}

/** Adds `failed`. */
export function addFailed(program: Command): void {
  program
    .command('failed')
    .description('list failed jobs with their reasons, the newest first')
    .argument('[tube]', 'only this tube')
    .option('--limit <number>', 'jobs on a page', integer(1, MAX_PAGE), 20)
    .option('--after <cursor>', 'go on where the page before ended')
    .option('--full', 'show stacks, and cut no text')
    .addOption(serversOption())
    .addOption(codecOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('failed mail.welcome --limit 5 --full'))
    .action((tube: string | undefined, options: FailedOptions) =>
      askAdmin(options, (admin) => list(admin, tube, options)),
    );
}
