import { Command } from 'commander';
import { createRequire } from 'node:module';
import { commandFirst } from './command-first.js';
import { addCancel } from './commands/cancel.js';
import { addDashboard } from './commands/dashboard.js';
import { addEnqueue } from './commands/enqueue.js';
import { addFailed } from './commands/failed.js';
import { addList } from './commands/list.js';
import { addPause } from './commands/pause.js';
import { addPromote } from './commands/promote.js';
import { addRemove } from './commands/remove.js';
import { addResume } from './commands/resume.js';
import { addRetry } from './commands/retry.js';
import { addSchedules } from './commands/schedules.js';
import { addServe } from './commands/serve.js';
import { addShow } from './commands/show.js';
import { addStats } from './commands/stats.js';
import { addTrigger } from './commands/trigger.js';
import { addWork } from './commands/work.js';
import { examples } from './options.js';
import { note } from './output.js';

/** In the order of the help. A command loads what only it needs when it runs, so that every other starts quickly. */
const COMMANDS = [
  addWork,
  addEnqueue,
  addStats,
  addList,
  addShow,
  addCancel,
  addPromote,
  addFailed,
  addRetry,
  addRemove,
  addPause,
  addResume,
  addSchedules,
  addTrigger,
  addDashboard,
  addServe,
];

/** Commander's own errors, in the form of ours. */
function showUsageError(text: string): void {
  // The value of a misspelt flag may be a secret.
  const message = text
    .trimEnd()
    .replace(/^error: /, '')
    .replace(/^(unknown option '--[^=']*)=.*'/s, "$1'");
  const [, cause = message, fix = 'Add --help for the usage.'] = /^(.*)\n\((Did you mean .*)\)$/s.exec(message) ?? [];
  note([cause.replace(/^unknown command/, 'no command or file is named'), fix], 'error');
}

/** Runs the command that the arguments name. */
export async function run(args: readonly string[]): Promise<void> {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('signalstalk')
    .usage('<command> [options]\n       signalstalk <file> [options]    the same as "work <file>"')
    .description('Run, add and look after beanstalkd jobs.')
    .version(version)
    .addHelpText('after', examples('work jobs.ts --embedded', 'enqueue --help'))
    .exitOverride()
    .configureOutput({ outputError: showUsageError });
  for (const add of COMMANDS) add(program);
  await program.parseAsync(commandFirst(program, args), { from: 'user' });
}
