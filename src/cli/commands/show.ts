import type { Command } from 'commander';
import type { JobInfo } from '../../jobs/index.js';
import { argsText, printable } from '../../jobs/internal/index.js';
import { codecOption, hintAtCodecs, otherCodecs } from '../codecs.js';
import { CommandError } from '../errors.js';
import { type CommonOptions, examples, ID_HELP, jsonOption, serversOption } from '../options.js';
import { count, paint, print, printJson } from '../output.js';
import { duration } from '../table.js';
import { errorLine, framesOf, jobJson, toSecond } from '../text.js';
import { askAdmin } from '../with-admin.js';

function when(time: Date | undefined): string | undefined {
  if (!time) return undefined;
  const seconds = (time.getTime() - Date.now()) / 1000;
  return `${toSecond(time)} (${seconds > 0 ? `in ${duration(seconds)}` : `${duration(-seconds)} ago`})`;
}

function describe(job: JobInfo): string[] {
  const { id, server, state, error } = job;
  const args = argsText(job.args);
  const noReason = state === 'failed' ? 'none is recorded, as when another tool buries a job' : undefined;
  const fields: [title: string, value: string | undefined][] = [
    ['id', `${id}@${server}`],
    ['name', job.name],
    ['tube', job.tube],
    ['state', state],
    ['attempt', String(job.attempt)],
    ['priority', String(job.pri)],
    ['ttr', count(job.ttr, 'second')],
    ['enqueued', when(job.enqueuedAt)],
    ['event', job.eventId],
    ['scheduled', when(job.scheduledAt)],
    ['ready', when(job.readyAt)],
    ['expires', when(job.expiresAt)],
    ['failed', when(job.failedAt)],
    args === undefined ? ['body', job.body] : ['args', args],
    ['error', error ? errorLine(error) : noReason],
    ...(error ? framesOf(error) : []).map((frame): [string, string] => ['', frame]),
  ];
  const width = Math.max(...fields.map(([title]) => title.length));
  return fields.flatMap(([title, value]) =>
    value === undefined ? [] : [`${paint('bold', title.padEnd(width))}  ${printable(value)}`],
  );
}

/** Adds `show`. */
export function addShow(program: Command): void {
  program
    .command('show')
    .description('show one job in full')
    .argument('<id>', ID_HELP)
    .addOption(serversOption())
    .addOption(codecOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('show 42', 'show 43@queue-2:11300 --json'))
    .action(async (id: string, options: CommonOptions) => {
      const job = await askAdmin(options, (admin) => admin.job(id));
      if (!job)
        throw new CommandError(`No job has the id ${id}.`, 'A job is deleted once it completes or is cancelled.');
      if (options.json) printJson(jobJson(job));
      else {
        print(describe(job).join('\n'));
        hintAtCodecs(otherCodecs([job], options.codec));
      }
    });
}
