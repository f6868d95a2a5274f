import type { Command } from 'commander';
import { InvalidInputError } from '../../common/errors.js';
import { codecOption } from '../codecs.js';
import { CommandError } from '../errors.js';
import { type CommonOptions, examples, jsonOption, serversOption } from '../options.js';
import { print, printJson } from '../output.js';
import { askAdmin } from '../with-admin.js';

/** An id that names nothing fails the command, as it does for a job or a tube. It is not wrong usage. */
function explain(error: unknown): never {
  if (!(error instanceof InvalidInputError) || error.field !== 'id') throw error;
  throw new CommandError(error.message, 'See the ids with "signalstalk schedules list".');
}

/** Adds `trigger`. */
export function addTrigger(program: Command): void {
  program
    .command('trigger')
    .description("enqueue a schedule's job now")
    .argument('<id>', 'as "schedules" lists it')
    .addOption(serversOption())
    .addOption(codecOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('trigger report.nightly'))
    .action(async (schedule: string, options: CommonOptions) => {
      const { id, server } = await askAdmin(options, (admin) => admin.trigger(schedule)).catch(explain);
      if (options.json) printJson({ id, server });
      else print(`Stored ${id}@${server}.`);
    });
}
