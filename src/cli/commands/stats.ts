import type { Command } from 'commander';
import { exhaustMap, merge, takeUntil, timer } from 'rxjs';
import { commandTimings } from '../../common/timings.js';
import type { Admin, PoolStats, ServerStats, TubeStats } from '../../jobs/index.js';
import { idleCodecOption } from '../codecs.js';
import { noServer, START_A_SERVER } from '../errors.js';
import { treatOutputAsLog } from '../exit.js';
import { type CommonOptions, examples, jsonOption, serversOption } from '../options.js';
import { grouped, isTerminal, outputClosed, paint, print, printJson } from '../output.js';
import { stopSignals } from '../process-signals.js';
import { type Cell, duration, table } from '../table.js';
import { Screen } from '../terminal.js';
import { askAdmin, errorsOf, problemOf, warnUnreachable, withAdmin } from '../with-admin.js';

/** A pause with no end is stored as one of 136 years. */
const ENDLESS_SECONDS = 10 * 365 * 86_400;

const TUBE_COLUMNS = [
  { title: 'TUBE' },
  ...['READY', 'RUNNING', 'DELAYED', 'FAILED', 'WATCHERS', 'WAITED'].map((title) => ({ title, right: true })),
  { title: 'PAUSED' },
];
const SERVER_COLUMNS = ['SERVER', 'STATE', 'DETAILS'].map((title) => ({ title }));

function tubeRow(tube: TubeStats): Cell[] {
  const { name, ready, running, delayed, failed, watchers, waitSeconds, pausedSeconds } = tube;
  const pause = pausedSeconds > ENDLESS_SECONDS ? 'until resumed' : duration(pausedSeconds);
  return [
    name,
    ...[ready, running, delayed].map(grouped),
    [grouped(failed), failed > 0 ? 'red' : undefined],
    grouped(watchers),
    waitSeconds === undefined ? '' : duration(waitSeconds),
    [pausedSeconds > 0 ? pause : '', 'yellow'],
  ];
}

function serverRow(stats: ServerStats): Cell[] {
  if (!stats.up) return [stats.server, ['down', 'red'], problemOf(stats.error)];
  const state: Cell = stats.draining ? ['draining', 'yellow'] : ['up', 'green'];
  return [stats.server, state, `version ${stats.version}, started ${duration(stats.uptimeSeconds)} ago`];
}

function render({ servers, tubes }: PoolStats): string[] {
  const empty = servers.some(({ up }) => up) ? 'No tube has jobs or workers.' : START_A_SERVER;
  const tubeLines = tubes.length > 0 ? table(TUBE_COLUMNS, tubes.map(tubeRow)) : [empty];
  return [...table(SERVER_COLUMNS, servers.map(serverRow)), '', ...tubeLines];
}

const toJson = ({ tubes, servers }: PoolStats): object => ({
  time: new Date(),
  tubes,
  servers: servers.map((stats) => (stats.up ? stats : { ...stats, error: problemOf(stats.error) })),
});

async function showOnce(admin: Admin, json: boolean): Promise<void> {
  const stats = await admin.stats();
  const errors = errorsOf(stats);
  if (errors.length === stats.servers.length) throw noServer(errors);
  if (json) printJson(toJson(stats));
  else print(render(stats).join('\n'));
  warnUnreachable(errors);
}

/** Goes on while servers are down, since that is when it is watched. */
async function watch(admin: Admin, json: boolean): Promise<void> {
  treatOutputAsLog();
  const screen = !json && isTerminal(process.stdout) ? new Screen() : undefined;
  const show = (stats: PoolStats): void => {
    const now = new Date();
    if (json) printJson(toJson(stats));
    else if (!screen) print([now.toISOString(), ...render(stats), ''].join('\n'));
    else screen.show([paint('dim', `${now.toTimeString().slice(0, 8)}  Ctrl-C to stop`), '', ...render(stats)]);
  };
  await timer(0, commandTimings.refreshMs)
    .pipe(
      exhaustMap(() => admin.stats()),
      takeUntil(merge(stopSignals, outputClosed)),
    )
    .forEach(show)
    .finally(() => screen?.close());
}

/** Adds `stats`. */
export function addStats(program: Command): void {
  program
    .command('stats')
    .description("show each server's health and each tube's counts")
    .option('--watch', 'refresh every second')
    .addOption(serversOption())
    .addOption(idleCodecOption())
    .addOption(jsonOption('print one line of JSON for each reading'))
    .addHelpText('after', examples('stats --watch --servers queue-1,queue-2'))
    .action(({ json = false, ...options }: CommonOptions & { watch?: boolean }) =>
      options.watch
        ? withAdmin(options, (admin) => watch(admin, json))
        : askAdmin(options, (admin) => showOnce(admin, json)),
    );
}
