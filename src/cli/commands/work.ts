import { type Command, Option } from 'commander';
import { MAX_TIMER_MS } from '../../common/limits.js';
import { workerTimings } from '../../common/timings.js';
import { codecOption } from '../codecs.js';
import { UsageError } from '../errors.js';
import { examples, integer, jsonOption, port, serversOption } from '../options.js';
import { work } from '../work/run.js';
import { findFile, type WorkOptions } from '../work/task.js';

const MAX_GRACE = Math.floor(MAX_TIMER_MS / 1000);
const MAX_PROCESSES = 256;

/** Adds `work`. */
export function addWork(program: Command): void {
  program
    .command('work')
    .description('run the Consumer that a file default-exports')
    .argument('<file>', 'JavaScript or TypeScript; the extension is optional')
    .option('--concurrency <number>', "jobs to run at once in each process (default: the consumer's own)", integer(1))
    .option(
      '--prefetch <number>',
      `jobs to reserve ahead in each process, or "auto" (default: the consumer's own)`,
      (text) => (text === 'auto' ? text : integer(0)(text)),
    )
    .option(
      '--processes <number>',
      'run this many workers, and replace any that dies or hangs',
      integer(1, MAX_PROCESSES),
    )
    .option('--max-memory <megabytes>', 'replace a worker that has grown past this size', integer(1))
    .option(
      '--grace <seconds>',
      'how long running jobs get after a signal',
      integer(0, MAX_GRACE),
      workerTimings.graceMs / 1000,
    )
    .option('--drain', 'stop once no job is ready or running')
    .addOption(new Option('--embedded', 'host an in-memory server, and use it').conflicts('servers'))
    .option('--port <number>', 'the port of --embedded (default: a free one)', port)
    .option('--metrics-port <number>', 'serve /health and /metrics on this port, or 0 for a free one', port)
    .option('--metrics-host <address>', 'the address of --metrics-port (default: 127.0.0.1)')
    .addOption(serversOption("the consumer's own"))
    .addOption(codecOption("the consumer's own"))
    .addOption(jsonOption('print one line of JSON for each outcome'))
    .addHelpText(
      'after',
      examples('work jobs.ts --concurrency 8', 'work jobs.ts --processes 4 --max-memory 512', 'jobs --embedded'),
    )
    .action(async (file: string, options: WorkOptions) => {
      if (options.port !== undefined && !options.embedded) {
        throw new UsageError('--port goes with --embedded.', 'To use a running server, give --servers host:port.');
      }
      if (options.metricsHost !== undefined && options.metricsPort === undefined) {
        throw new UsageError('--metrics-host goes with --metrics-port.', 'Name a port, or 0 for a free one.');
      }
      const path = findFile(file);
      if (!path)
        throw new UsageError(`Cannot find the file ${file}.`, 'Give the path of a JavaScript or TypeScript file.');
      await work({ ...options, path, name: file });
    });
}
