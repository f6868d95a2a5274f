import { Argument, type Command } from 'commander';
import { type GroupInfo, type GroupList, Producer, type Published } from '../../jobs/index.js';
import { printable } from '../../jobs/internal/index.js';
import { codecNamed, codecOption, idleCodecOption } from '../codecs.js';
import { checkNoInput, readArgs } from '../enqueue/arguments.js';
import { CommandError } from '../errors.js';
import { type CommonOptions, examples, jsonOption, serversOption } from '../options.js';
import { count, grouped, print, printJson, warn } from '../output.js';
import { finishing } from '../process-signals.js';
import { type Cell, duration, table } from '../table.js';
import { askAdmin, printChange, unreachableJson, warnUnreachable } from '../with-admin.js';

async function publish(event: string, args: unknown, { servers, tls, codec }: CommonOptions): Promise<Published> {
  // A server that is down is in the error, or in a warning at the end.
  const problems: string[] = [];
  const logger = { error: (line: string) => problems.push(line.replace(/^signalstalk: /, '')) };
  const producer = new Producer({ servers, tls, codec: codecNamed(codec), logger });
  const published = await producer.publish(event, args).finally(() => producer.close());
  for (const problem of problems) warn(problem);
  return published;
}

/** Adds `publish`. */
export function addPublish(program: Command): void {
  program
    .command('publish')
    .description('give an event to its groups and its live listeners')
    .argument('<event>', "the event's name")
    .argument('[json]', 'its arguments (default: {})')
    .addOption(serversOption())
    .addOption(codecOption())
    .addOption(jsonOption())
    .addHelpText('after', examples(`publish order.placed '{"id": 7}'`))
    .action(async (event: string, json: string | undefined, options: CommonOptions) => {
      if (json === undefined) await checkNoInput('Give the arguments after the name.');
      const { id, groups } = await finishing(() => publish(event, readArgs(json ?? '{}'), options));
      if (options.json) printJson({ id, groups });
      else print(printable(`Published ${id} to ${groups.length > 0 ? groups.join(', ') : 'no group'}.`));
    });
}

const COLUMNS = [
  ...['EVENT', 'GROUP'].map((title) => ({ title })),
  ...['WORKERS', 'READY', 'RUNNING', 'DELAYED', 'FAILED', 'WAITED'].map((title) => ({ title, right: true })),
];

const row = ({ event, group, workers, ready, running, delayed, failed, waitSeconds }: GroupInfo): Cell[] => [
  ...[event, group],
  [grouped(workers), workers === 0 ? 'yellow' : undefined],
  ...[ready, running, delayed].map(grouped),
  [grouped(failed), failed > 0 ? 'red' : undefined],
  waitSeconds === undefined ? '' : duration(waitSeconds),
];

function render({ groups, unreachable }: GroupList): string[] {
  if (groups.length > 0) return table(COLUMNS, groups.map(row));
  const where = unreachable.length > 0 ? ' on the servers that answered' : '';
  return [`No groups${where}. A group appears once a worker that handles an event has started.`];
}

/** Adds `groups`. */
export function addGroups(program: Command): void {
  program
    .command('groups')
    .description('list the groups of each event, with their workers and backlogs')
    .addArgument(new Argument('[list]', 'may be left out').choices(['list']))
    .addOption(serversOption())
    .addOption(idleCodecOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('groups'))
    .action(async (_list: string | undefined, options: CommonOptions) => {
      const list = await askAdmin(options, (admin) => admin.groups());
      if (options.json) printJson({ ...list, unreachable: unreachableJson(list.unreachable) });
      else print(render(list).join('\n'));
      for (const { event, group, ready } of list.groups.filter(({ workers, ready }) => workers === 0 && ready > 0)) {
        const problem = `${group} has no worker for ${event}, and ${count(ready, 'event')} waiting.`;
        warn(`${problem} If it is gone for good, use "signalstalk unsubscribe".`);
      }
      warnUnreachable(list.unreachable);
    });
}

/** Adds `unsubscribe`. */
export function addUnsubscribe(program: Command): void {
  program
    .command('unsubscribe')
    .description("end a group's subscription to an event, and delete what waits for it")
    .argument('<event>', 'as "groups" lists it')
    .argument('<group>', 'stop its workers first, since one that starts subscribes again')
    .addOption(serversOption())
    .addOption(codecOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('unsubscribe order.placed billing'))
    .action(async (event: string, group: string, options: CommonOptions) => {
      const result = await askAdmin(options, (admin) => admin.unsubscribe(event, group));
      const isKnown = result.missing.length === 0;
      const done = printable(`Unsubscribed ${group} from ${event}, and deleted ${count(result.count, 'event')}.`);
      printChange(result, isKnown ? done : undefined, options);
      if (result.unreachable.length > 0) {
        throw new CommandError('A server that was left out may bring the group back.', 'Repeat this once it is up.');
      }
      if (isKnown) return;
      throw new CommandError(`${group} has not subscribed to ${event}.`, 'List the groups with "signalstalk groups".');
    });
}
