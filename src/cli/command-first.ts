import type { Command } from 'commander';
import { findFile } from './work/task.js';

/** These words ran a worker's file of that name before they were commands, so by themselves they still do. */
const YIELD_TO_FILES = ['schedules', 'trigger', 'list', 'show', 'cancel', 'promote'];

const OF_THE_PROGRAM = /^(-h|--help|-V|--version)$/;
const SHARED_FLAG = /^--(json$|(servers|codec)(=|$))/;

/** Moves the first word in front of the flags that commands share, as in `--servers a stats`. */
function wordFirst(args: readonly string[]): readonly string[] {
  let index = 0;
  while (SHARED_FLAG.test(args[index] ?? '')) index += /^--(servers|codec)$/.test(args[index] ?? '') ? 2 : 1;
  const word = args[index];
  return word && !word.startsWith('-') ? [word, ...args.slice(0, index), ...args.slice(index + 1)] : args;
}

/** The arguments as `work` would read them: those that are no flag or flag's value, and whether it has every flag. */
function readAsWork(program: Command, args: readonly string[]): { operands: string[]; flagsFit: boolean } {
  const flags = program.commands.find((one) => one.name() === 'work')?.options ?? [];
  const takesValue = (word: string | undefined): boolean =>
    flags.some(({ long, required }) => required && long === word);
  const fits = (word: string): boolean =>
    OF_THE_PROGRAM.test(word) || flags.some(({ long }) => long === word.split('=')[0]);
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const words = args.slice(0, end).filter((_word, index) => !takesValue(args[index - 1]));
  return {
    operands: [...words.filter((word) => !word.startsWith('-')), ...args.slice(end + 1)],
    flagsFit: words.filter((word) => word.startsWith('-')).every(fits),
  };
}

/** Whether the arguments are the short form of `work`. A word that names no file is left to be a mistyped command. */
function impliesWork(program: Command, args: readonly string[]): boolean {
  const isCommand = (word: string): boolean =>
    word === 'help' || (!YIELD_TO_FILES.includes(word) && program.commands.some((one) => one.name() === word));
  const isFile = (word: string): boolean => /[./\\]/.test(word) || findFile(word) !== undefined;
  const [first] = args;
  if (!first || isCommand(first) || OF_THE_PROGRAM.test(first)) return false;
  const { operands, flagsFit } = readAsWork(program, args);
  const [operand = '', ...more] = operands;
  if (YIELD_TO_FILES.includes(operand)) return more.length === 0 && flagsFit && isFile(operand);
  if (!first.startsWith('-')) return isFile(first);
  return !args.some(isCommand) && args.some(isFile);
}

/** The arguments with the command's name in front, where it was left out or came after a flag. */
export function commandFirst(program: Command, given: readonly string[]): readonly string[] {
  const args = wordFirst(given);
  return impliesWork(program, args) ? ['work', ...args] : args;
}
