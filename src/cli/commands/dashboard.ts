import { type Command, Option } from 'commander';
import { isIP } from 'node:net';
import { codecOption } from '../codecs.js';
import { UsageError } from '../errors.js';
import { listen, readHost } from '../listen.js';
import { type CommonOptions, examples, jsonOption, port, serversOption } from '../options.js';
import { print, printJson } from '../output.js';
import { stopRequested } from '../process-signals.js';
import { withAdmin } from '../with-admin.js';

const DEFAULT_PORT = 11_380;

interface Options extends CommonOptions {
  readonly port: number;
  readonly host: string;
  readonly token?: string;
  readonly publicHost?: string[];
  readonly readOnly?: boolean;
}

async function serveDashboard(options: Options): Promise<void> {
  const { token, readOnly, publicHost = [], json } = options;
  const [{ createServer }, { isLoopback }, { createDashboard }] = await Promise.all([
    import('node:http'),
    import('../../dashboard/access.js'),
    import('../../dashboard/index.js'),
  ]);
  const host = readHost('--host', options.host);
  if (token === undefined && (!isLoopback(host) || publicHost.length > 0)) {
    throw new UsageError(
      `A dashboard on ${publicHost[0] ?? host} can be reached from other machines, so it needs a token.`,
      'Set SIGNALSTALK_TOKEN or --token to a secret, such as the output of "openssl rand -hex 24".',
    );
  }

  const publicHosts = isIP(host) || isLoopback(host) ? publicHost : [host, ...publicHost];
  const server = createServer();
  await withAdmin(options, async (admin) => {
    server.on('request', createDashboard(admin, { token, readOnly, publicHosts }));
    const stopped = stopRequested();
    const url = await listen(server, host, options.port);
    if (json) printJson({ status: 'listening', url });
    else print(`The dashboard is at ${url}${readOnly ? ' (read-only)' : ''}`);
    await stopped;
    server.close();
  });
  // Only now, so that a change that was under way has its answer.
  server.closeAllConnections();
}

/** Adds `dashboard`. */
export function addDashboard(program: Command): void {
  program
    .command('dashboard')
    .summary('serve the web dashboard and Prometheus metrics')
    .description('Serve a web page for watching tubes and looking after jobs, and Prometheus metrics at /metrics.')
    .option('--port <number>', 'the port, or 0 for a free one', port, DEFAULT_PORT)
    .option('--host <address>', 'the address to listen on; any but loopback needs a token', '127.0.0.1')
    .addOption(
      new Option('--token <secret>', 'the secret that a browser or Prometheus must give').env('SIGNALSTALK_TOKEN'),
    )
    .option('--public-host <name...>', 'the names it is reached by, through DNS or a proxy; needs a token')
    .option('--read-only', 'refuse every change to jobs, tubes and schedules')
    .addOption(serversOption())
    .addOption(codecOption())
    .addOption(jsonOption('print the URL as one line of JSON'))
    .addHelpText(
      'after',
      examples('dashboard --servers queue-1,queue-2', 'dashboard --host 0.0.0.0 --token "$SECRET" --read-only'),
    )
    .action(serveDashboard);
}
