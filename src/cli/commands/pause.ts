import type { Command } from 'commander';
import { idleCodecOption } from '../codecs.js';
import { CommandError } from '../errors.js';
import { type CommonOptions, examples, integer, jsonOption, serversOption } from '../options.js';
import { count, warn } from '../output.js';
import { printChange } from '../report-change.js';
import { askAdmin } from '../with-admin.js';

/** Adds `pause`. */
export function addPause(program: Command): void {
  program
    .command('pause')
    .description("keep workers from taking a tube's jobs")
    .argument('<tube>', 'the tube, which still takes new jobs')
    .argument('[seconds]', 'how long (default: until it is resumed)', integer(1))
    .addOption(serversOption())
    .addOption(idleCodecOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('pause mail.welcome 600'))
    .action(async (tube: string, seconds: number | undefined, options: CommonOptions) => {
      const result = await askAdmin(options, (admin) => admin.pause(tube, seconds));
      const until = seconds === undefined ? 'until it is resumed' : `for ${count(seconds, 'second')}`;
      printChange(result, `Paused ${tube} ${until}.`, options);
      if (result.count === 0)
        warn(`No server has the tube ${tube} yet. If that is a mistake, use "signalstalk resume ${tube}".`);
      if (result.unreachable.length > 0) throw new CommandError('The tube is not paused on every server.');
    });
}
