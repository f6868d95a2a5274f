import { type Command, Option } from 'commander';
import { randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import { codecOption } from '../codecs.js';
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
  const { token: given, readOnly, publicHost = [], json } = options;
  const [{ createServer }, { createDashboard }] = await Promise.all([
    import('node:http'),
    import('../../dashboard/index.js'),
  ]);
  const host = readHost('--host', options.host);
  const publicHosts = isIP(host) ? publicHost : [host, ...publicHost];
  // Only a token that it has made up is printed.
  const madeUp = given === undefined ? randomBytes(24).toString('hex') : undefined;
  const server = createServer();
  await withAdmin(options, async (admin) => {
    server.on('request', createDashboard(admin, { token: given ?? madeUp, readOnly, publicHosts }));
    const stopped = stopRequested();
    const url = await listen(server, host, options.port);
    if (json) printJson({ status: 'listening', url, token: madeUp });
    else print(`The dashboard is at ${url}${madeUp ? `#token=${madeUp}` : ''}${readOnly ? ' (read-only)' : ''}`);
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
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .addOption(
      new Option('--token <secret>', 'the secret that a browser or Prometheus must give (default: a new one)').env(
        'SIGNALSTALK_TOKEN',
      ),
    )
    .option('--public-host <name...>', 'the names it is reached by, through DNS or a proxy')
    .option('--read-only', 'refuse every change to jobs, tubes and schedules')
    .addOption(serversOption())
    .addOption(codecOption())
    .addOption(jsonOption('print the URL as one line of JSON'))
    .addHelpText('after', examples('dashboard --servers queue-1,queue-2', 'dashboard --host 0.0.0.0 --read-only'))
    .action(serveDashboard);
}
