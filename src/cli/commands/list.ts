import { type Command, Option } from 'commander';
import { STATES } from '../../jobs/internal/index.js';
import { codecOption } from '../codecs.js';
import { UsageError } from '../errors.js';
import type { ListOptions } from '../list/listing.js';
import { listJobs } from '../list/run.js';
import { examples, integer, jsonOption, serversOption } from '../options.js';
import { withAdmin } from '../with-admin.js';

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
