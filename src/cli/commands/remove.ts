import type { Command } from 'commander';
import { type CommonOptions, examples, jsonOption, serversOption } from '../options.js';
import { IDS_HELP, reportJobs } from '../report-change.js';
import { askAdmin } from '../with-admin.js';

/** Adds `remove`. */
export function addRemove(program: Command): void {
  program
    .command('remove')
    .description('delete failed jobs for good')
    .argument('<ids...>', IDS_HELP)
    .addOption(serversOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('remove 42 43@queue-2:11300'))
    .action(async (ids: string[], options: CommonOptions) => {
      reportJobs('Removed', ids, await askAdmin(options, (admin) => admin.remove(ids)), options);
    });
}
