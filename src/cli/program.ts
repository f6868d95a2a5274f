import { Command } from 'commander';
import { createRequire } from 'node:module';
import { addCancel, addPromote, addRemove, addRetry } from './commands/change-jobs.js';
import { addDashboard } from './commands/dashboard.js';
import { addEnqueue } from './commands/enqueue.js';
import { addGroups, addPublish, addUnsubscribe } from './commands/events.js';
import { addFailed } from './commands/failed.js';
import { addList } from './commands/list.js';
import { addPause, addResume } from './commands/pause.js';
import { addSchedules, addTrigger } from './commands/schedules.js';
import { addServe } from './commands/serve.js';
import { addShow } from './commands/show.js';
import { addStats } from './commands/stats.js';
import { addWork } from './commands/work.js';
import { examples } from './options.js';
import { note } from './output.js';
import { addTlsFlags } from './tls.js';
import { findFile } from './work/task.js';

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
  addPublish,
  addGroups,
  addUnsubscribe,
  addDashboard,
  addServe,
];

const OF_THE_PROGRAM = /^(-h|--help|-V|--version)$/;
const SHARED_FLAG = /^--(json$|(servers|codec|tls-\w+)(=|$))/;

/** Moves the first word in front of the flags that commands share, as in `--servers a stats`. */
function wordFirst(args: readonly string[]): readonly string[] {
  let index = 0;
  while (SHARED_FLAG.test(args[index] ?? '')) index += /^--(servers|codec|tls-\w+)$/.test(args[index] ?? '') ? 2 : 1;
  const word = args[index];
  return word && !word.startsWith('-') ? [word, ...args.slice(0, index), ...args.slice(index + 1)] : args;
}

/** Whether the arguments are the short form of `work`. A word that names no file is left to be a mistyped command. */
function impliesWork(program: Command, args: readonly string[]): boolean {
  const isCommand = (word: string): boolean => word === 'help' || program.commands.some((one) => one.name() === word);
  const isFile = (word: string): boolean => /[./\\]/.test(word) || findFile(word) !== undefined;
  const [first] = args;
  if (!first || isCommand(first) || OF_THE_PROGRAM.test(first)) return false;
  if (!first.startsWith('-')) return isFile(first);
  return !args.some(isCommand) && args.some(isFile);
}

/** The arguments with the command's name in front, where it was left out or came after a flag. */
function commandFirst(program: Command, given: readonly string[]): readonly string[] {
  const args = wordFirst(given);
  return impliesWork(program, args) ? ['work', ...args] : args;
}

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
  for (const command of program.commands) addTlsFlags(command);
  await program.parseAsync(commandFirst(program, args), { from: 'user' });
}
