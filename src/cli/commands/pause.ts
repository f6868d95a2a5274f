import type { Command } from 'commander';
import { idleCodecOption } from '../codecs.js';
import { CommandError } from '../errors.js';
import { type CommonOptions, examples, integer, jsonOption, serversOption } from '../options.js';
import { count, warn } from '../output.js';
import { askAdmin, printChange } from '../with-admin.js';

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
      const done = result.count > 0 ? `Resumed ${tube} on ${count(result.count, 'server')}.` : undefined;
      printChange(result, done, options);
      if (done) return;
      throw new CommandError(
        `No server has the tube ${tube}.`,
        'A tube exists only while it has jobs or workers. List the tubes with "signalstalk stats".',
      );
    });
}
