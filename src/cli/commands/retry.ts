import type { Command } from 'commander';
import { UsageError } from '../errors.js';
import { type CommonOptions, examples, jsonOption, serversOption } from '../options.js';
import { IDS_HELP, reportJobs } from '../report-change.js';
import { askAdmin } from '../with-admin.js';

/** Adds `retry`. */
export function addRetry(program: Command): void {
  program
    .command('retry')
    .description('make failed jobs ready again')
    .argument('[ids...]', IDS_HELP)
    .option('--tube <tube>', 'every failed job of this tube')
    .option('--all', 'every failed job')
    .addOption(serversOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('retry 42 43@queue-2:11300', 'retry --tube mail.welcome'))
    .action(async (ids: string[], options: CommonOptions & { tube?: string; all?: true }) => {
      const { tube, all } = options;
      const [selection, ...more] = [ids.length > 0 && ids, tube !== undefined && { tube }, all && { all }].filter(
        (given) => typeof given === 'object',
      );
      if (!selection || more.length > 0) throw new UsageError('Say which jobs to retry: ids, or --tube, or --all.');
      reportJobs('Retried', ids, await askAdmin(options, (admin) => admin.retry(selection)), options);
    });
}
