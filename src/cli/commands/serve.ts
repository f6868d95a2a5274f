import type { Command } from 'commander';
import { DEFAULT_PORT } from '../../beanstalk/limits.js';
import { hostServer } from '../embedded-server.js';
import { examples, jsonOption, port } from '../options.js';
import { stopRequested } from '../process-signals.js';

/** Adds `serve`. */
export function addServe(program: Command): void {
  program
    .command('serve')
    .summary('run an in-memory server, for trying things out')
    .description('Run an in-memory beanstalk server on 127.0.0.1. It keeps nothing on disk.')
    .option('--port <number>', 'the port, or 0 for a free one', port, DEFAULT_PORT)
    .addOption(jsonOption('print the address as one line of JSON'))
    .addHelpText('after', examples('serve --port 11301'))
    .action(async (options: { port: number; json?: boolean }) => {
      const stopped = stopRequested();
      const server = await hostServer(options.port, options.json);
      await stopped;
      await server.close();
    });
}
