import { type Command, InvalidArgumentError, Option } from 'commander';
import { resolveSocketPath } from '../../beanstalk/address.js';
import { DEFAULT_PORT } from '../../beanstalk/limits.js';
import { hostServer } from '../listen.js';
import { examples, jsonOption, port } from '../options.js';
import { stopRequested } from '../process-signals.js';

function socketPath(text: string): string {
  if (/^unix:/i.test(text)) throw new InvalidArgumentError('Give the path with no "unix:" before it.');
  return resolveSocketPath(text, (problem) => new InvalidArgumentError(problem));
}

/** Adds `serve`. */
export function addServe(program: Command): void {
  program
    .command('serve')
    .summary('run an in-memory server, for trying things out')
    .description('Run an in-memory beanstalk server on 127.0.0.1, or on a Unix socket. It keeps nothing on disk.')
    .option('--port <number>', 'the port, or 0 for a free one', port, DEFAULT_PORT)
    .addOption(
      new Option('--socket <path>', 'listen on this Unix socket instead').argParser(socketPath).conflicts('port'),
    )
    .addOption(jsonOption('print the address as one line of JSON'))
    .addHelpText('after', examples('serve --port 11301', 'serve --socket /tmp/jobs.sock'))
    .action(async (options: { port: number; socket?: string; json?: boolean }) => {
      const stopped = stopRequested();
      const server = await hostServer(options.socket ?? options.port, options.json);
      await stopped;
      await server.close();
    });
}
