import { Argument, type Command } from 'commander';
import { InvalidInputError } from '../../common/errors.js';
import type { ScheduleInfo, ScheduleList } from '../../jobs/index.js';
import { codecOption, idleCodecOption } from '../codecs.js';
import { CommandError } from '../errors.js';
import { type CommonOptions, examples, jsonOption, serversOption } from '../options.js';
import { grouped, print, printJson } from '../output.js';
import { type Cell, table } from '../table.js';
import { toSecond } from '../text.js';
import { askAdmin, unreachableJson, warnUnreachable } from '../with-admin.js';

const COLUMNS = ['ID', 'JOB', 'CRON', 'TIME ZONE', 'WORKERS', 'NEXT', 'LAST'].map((title) => ({
  title,
  right: title === 'WORKERS',
}));

function row({ id, name, cron, timeZone, workers, next, last }: ScheduleInfo): Cell[] {
  return [
    ...[id, name, cron, timeZone],
    [grouped(workers), workers === 0 ? 'yellow' : undefined],
    next ? toSecond(next) : ['none', 'yellow'],
    last ? toSecond(last) : 'never',
  ];
}

function render({ schedules, unreachable }: ScheduleList): string[] {
  if (schedules.length > 0) return table(COLUMNS, schedules.map(row));
  const where = unreachable.length > 0 ? ' on the servers that answered' : '';
  return [`No schedules${where}. A schedule appears once a worker that declares it has started.`];
}

const toJson = ({ schedules, unreachable }: ScheduleList): object => ({
  schedules: schedules.map((each) => ({ ...each, next: each.next ?? null, last: each.last ?? null })),
  unreachable: unreachableJson(unreachable),
});

/** Adds `schedules`. */
export function addSchedules(program: Command): void {
  program
    .command('schedules')
    .description('list the schedules, with their next and last times')
    .addArgument(new Argument('[list]', 'may be left out').choices(['list']))
    .addOption(serversOption())
    .addOption(idleCodecOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('schedules', 'schedules list --json'))
    .action(async (_list: string | undefined, options: CommonOptions) => {
      const list = await askAdmin(options, (admin) => admin.schedules());
      if (options.json) printJson(toJson(list));
      else print(render(list).join('\n'));
      warnUnreachable(list.unreachable);
    });
}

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
