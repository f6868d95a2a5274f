import type { Command } from 'commander';
import { idleCodecOption } from '../codecs.js';
import { type CommonOptions, examples, jsonOption, serversOption } from '../options.js';
import { count } from '../output.js';
import { reportTube } from '../report-change.js';
import { askAdmin } from '../with-admin.js';

/** Adds `resume`. */
export function addResume(program: Command): void {
  program
    .command('resume')
    .description("end a tube's pause")
    .argument('<tube>', 'the paused tube')
    .addOption(serversOption())
    .addOption(idleCodecOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('resume mail.welcome'))
    .action(async (tube: string, options: CommonOptions) => {
      const result = await askAdmin(options, (admin) => admin.resume(tube));
      reportTube(tube, `Resumed ${tube} on ${count(result.count, 'server')}.`, result, options);
    });
}
