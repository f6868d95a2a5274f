import { type Command, InvalidArgumentError } from 'commander';
import { type Admin, type AdminResult, UnreachableError } from '../../jobs/index.js';
import { checkJobTube } from '../../jobs/internal/index.js';
import { codecOption, idleCodecOption } from '../codecs.js';
import { CommandError, noServer, UsageError } from '../errors.js';
import { type CommonOptions, ID_HELP, jsonOption, serversOption } from '../options.js';
import { askAdmin } from '../with-admin.js';
import { type Change, statesOf } from './change.js';
import { confirm, type Counted } from './confirm.js';
import { reportJobs } from './report-jobs.js';

const JOBS_AT_ONCE = 5000;

interface ChangeOptions extends CommonOptions {
  readonly tube?: string;
  readonly all?: true;
  readonly yes?: true;
}

/** With two, one would be dropped in silence. */
function oneTube(text: string, earlier: string | undefined): string {
  if (earlier !== undefined) throw new InvalidArgumentError('Give --tube once.');
  return checkJobTube('--tube', text);
}

const neverConnected = ({ cause }: Error): boolean =>
  /^(connect|getaddrinfo)$/.test((cause as NodeJS.ErrnoException | undefined)?.syscall ?? '') ||
  cause instanceof AggregateError;

function explainOutage(error: unknown, { done }: Change): never {
  if (!(error instanceof UnreachableError) || error.errors.every(neverConnected)) throw error;
  const { message, details } = noServer(error.errors);
  const partly = `If it went down part-way, some jobs may have been ${done.toLowerCase()} already.`;
  throw new CommandError(message, ...details, partly);
}

/** Running jobs go last, so that no worker starts a waiting job in their place. One that no longer fits is no fault. */
async function changeCounted(admin: Admin, change: Change, { jobs, unreachable }: Counted): Promise<AdminResult> {
  const ordered = jobs.toSorted((a, b) => Number(a.state === 'running') - Number(b.state === 'running'));
  const down = new Map(unreachable.map((error) => [error.server, error]));
  let count = 0;
  for (let start = 0; start < ordered.length; start += JOBS_AT_ONCE) {
    const result = await admin[change.name](ordered.slice(start, start + JOBS_AT_ONCE));
    count += result.count;
    for (const error of result.unreachable) down.set(error.server, error);
  }
  return { count, missing: [], unreachable: [...down.values()] };
}

async function run(change: Change, ids: string[], options: ChangeOptions): Promise<void> {
  const { tube, all, yes } = options;
  const [selection, ...more] = [ids.length > 0 && ids, tube !== undefined && { tube }, all && { all }].filter(
    (given) => typeof given === 'object',
  );
  if (!selection || more.length > 0)
    throw new UsageError(`Say which jobs to ${change.name}: ids, or --tube, or --all.`);
  const asks = change.consequence !== undefined && ids.length === 0 && !yes;
  const counted = asks ? await confirm(change, tube, options) : undefined;
  await askAdmin(options, async (admin) => {
    const changing = counted ? changeCounted(admin, change, counted) : admin[change.name](selection);
    const result = await changing.catch((error: unknown) => explainOutage(error, change));
    await reportJobs(admin, change, ids, result, options);
  });
}

/** Adds the command for a change, and returns it for its description and examples. */
export function addChange(program: Command, change: Change): Command {
  const command = program.command(change.name).argument('[ids...]', ID_HELP);
  const every = `every ${statesOf(change)} job`;
  if (change.consequence === undefined) command.option('--tube <tube>', `${every} of this tube`).option('--all', every);
  else {
    command
      .option('--tube <tube>', `${every} of this tube`, oneTube)
      .option('--all', every)
      .option('--yes', 'do not ask before --tube or --all; needed without a terminal');
  }
  // Before a job is deleted, its headers are read for an outbox that must be told.
  const deletes = change.name === 'cancel' || change.name === 'remove';
  return command
    .addOption(serversOption())
    .addOption(deletes ? codecOption() : idleCodecOption())
    .addOption(jsonOption())
    .action((ids: string[], options: ChangeOptions) => run(change, ids, options));
}
