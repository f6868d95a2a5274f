import { type Command, Option } from 'commander';
import { isServerError } from '../../beanstalk/errors.js';
import { checkJobTube, DEFAULT_TIMING } from '../../jobs/internal/index.js';
import { codecOption } from '../codecs.js';
import { checkNoInput, IF_NO_ARGS, readArgs } from '../enqueue/arguments.js';
import { BatchSender, type TrackedPut } from '../enqueue/batch-sender.js';
import { enqueueFile } from '../enqueue/file.js';
import { type Defaults, readAt, type TimedPut, toPut } from '../enqueue/job.js';
import { warnOfUnwatched } from '../enqueue/unwatched.js';
import { enqueueAndWait } from '../enqueue/wait.js';
import { CommandError, noServer, UsageError } from '../errors.js';
import { type CommonOptions, examples, integer, jsonOption, serversOption } from '../options.js';
import { print, printJson, warn } from '../output.js';
import { finishing } from '../process-signals.js';
import { warnUnreachable } from '../with-admin.js';
import { isFile } from '../work/task.js';

type EnqueueOptions = CommonOptions & Defaults & { readonly file?: string; readonly wait?: boolean };

/** Refuses a command for one job with no arguments, if it was probably meant to take a file or its standard input. */
async function checkNoMisuse(name: string): Promise<void> {
  if (isFile(name)) throw new UsageError(`${name} is a file. For its jobs, use "--file ${name}".`, IF_NO_ARGS);
  await checkNoInput('Give the arguments after the name, or use "--file -".');
}

async function enqueueOne(put: TimedPut, sender: BatchSender, json: boolean): Promise<void> {
  const parcel: TrackedPut = { put };
  await sender.store([parcel]);
  const { receipt, unconfirmed } = parcel;
  if (!receipt) {
    if (unconfirmed) throw new CommandError(sender.failure, 'The job was sent with no answer, so it may be stored.');
    throw sender.errors.find((error) => !isServerError(error)) ?? noServer(sender.errors.filter(isServerError));
  }
  if (json) printJson(receipt);
  else print(`Stored ${receipt.id}@${receipt.server} in ${put.tube}.`);
  warnUnreachable(sender.errors);
  if (unconfirmed) warn('The job may be stored twice, since a server did not answer.');
}

async function enqueue(name: string | undefined, given: string | undefined, options: EnqueueOptions): Promise<void> {
  const args = given ?? '{}';
  const { file = name === '-' ? name : undefined, json = false } = options;
  if (name === undefined ? file === undefined : options.file !== undefined || (name === '-' && args !== '{}')) {
    throw new UsageError("Give either a job's name or --file.", 'See the examples in "signalstalk enqueue --help".');
  }
  if (options.tube !== undefined) checkJobTube('--tube', options.tube);
  if (name !== undefined && file === undefined && given === undefined) await checkNoMisuse(name);
  if (options.wait) {
    if (file !== undefined) {
      throw new UsageError('--wait takes one job, not a file of jobs.', "Give a job's name, or leave out --wait.");
    }
    const job = toPut({ name, args: readArgs(args) }, options);
    return enqueueAndWait(job, options);
  }
  const sender = new BatchSender(options);
  try {
    if (file === undefined) {
      await finishing(() => enqueueOne(toPut({ name, args: readArgs(args) }, options), sender, json));
    } else {
      await enqueueFile(file, options, sender, json);
    }
    warnOfUnwatched(await sender.unwatched());
  } finally {
    await sender.close();
  }
}

/** Adds `enqueue`. */
export function addEnqueue(program: Command): void {
  program
    .command('enqueue')
    .description('add a job, or a file of jobs')
    .argument('[name]', "the job's name")
    .argument('[json]', 'its arguments (default: {})')
    .option('--file <path>', 'JSON Lines, or - for standard input: ["name", {args}] or {"name", "args", "pri", ...}')
    .option('--pri <number>', `lower runs first (default: the codec's, or ${DEFAULT_TIMING.pri})`, integer())
    .option('--delay <seconds>', 'how long before it is ready', integer(), DEFAULT_TIMING.delay)
    .addOption(
      new Option('--at <time>', 'when it is ready: ISO 8601, in local time unless it has Z or an offset')
        .argParser((text) => readAt('--at', text))
        .conflicts('delay'),
    )
    .option(
      '--ttr <seconds>',
      `how long a worker may hold it (default: the codec's, or ${DEFAULT_TIMING.ttr})`,
      integer(),
    )
    .option('--tube <tube>', "its tube (default: the codec's, or the job's name)")
    .option('--wait', 'print its values as lines of JSON until it ends; Ctrl-C cancels it')
    .addOption(serversOption())
    .addOption(codecOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        `enqueue mail.welcome '{"email": "ada@example.com"}'`,
        'enqueue report.build --at 2030-01-31T09:00Z',
        'enqueue report.build --wait',
        'enqueue --file jobs.jsonl',
      ),
    )
    .action(enqueue);
}
