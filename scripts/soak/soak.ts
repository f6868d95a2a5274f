// Runs jobs, requests, cancels, schedules, events and limited jobs through two servers and their workers while it kills them at random,
// then accounts for everything. docs/contributing/soaks.md says what is in the mix, and what fails it.
// The seed fixes the jobs and the kills. What is in flight at each kill is up to the machine.
//
//   npm run soak -- [--jobs 1000000] [--kills 500] [--seed 1] [--minutes 30] [--no-binlog] [--no-sharing]
//
// With --no-binlog a killed server forgets its jobs, and with --no-sharing each worker has the limits for itself. Either
// way the soak must fail: that checks the soak itself.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { takeBuried } from './audit/buried.js';
import { Backlog } from './backlog.js';
import { Cluster } from './cluster.js';
import { drawWith } from './draw.js';
import { Audience } from './events/audience.js';
import { Crew } from './limits/crew.js';
import { Operator } from './operator.js';
import { play, until } from './play.js';
import { report } from './report.js';
import { checkSetup, watchForFailure } from './setup.js';
import { print } from './tally.js';
import { Traffic } from './traffic.js';

/** A request that is still open this long after the last job has ended hangs. */
const HANG_MS = 30_000;

const { values } = parseArgs({
  options: {
    jobs: { type: 'string', default: '1000000' },
    kills: { type: 'string', default: '500' },
    seed: { type: 'string', default: '1' },
    minutes: { type: 'string', default: '30' },
    'no-binlog': { type: 'boolean', default: false },
    'no-sharing': { type: 'boolean', default: false },
  },
});
const { jobs, rounds: kills, minutes, binary } = checkSetup(values);

const startedAt = performance.now();
const folder = mkdtempSync(join(tmpdir(), 'signalstalk-soak-'));
process.once('exit', () => rmSync(folder, { recursive: true }));
const { signal, fail } = watchForFailure(minutes);

const cluster = await Cluster.start(binary, !values['no-binlog'], folder, fail);
const options = { servers: cluster.addresses, logger: { error: () => undefined } };
const traffic = new Traffic(jobs, options, cluster, signal, fail);
const backlog = new Backlog(options);
const operators = (['retry', 'remove'] as const).map(
  (action) => new Operator(action, options, () => cluster.mayHaveStranded, fail),
);
const audience = new Audience(cluster.addresses, folder, fail);
const crew = new Crew(options, folder, !values['no-sharing'], fail);
const drained = () => until(signal, async () => (await backlog.look()).empty);

try {
  await Promise.all([cluster.startWorkers(), audience.start()]);
  // A killed server can lose a marker with its binlog, and only a publisher that has seen the group puts it back.
  await traffic.publish({ n: -1, mark: 'first' });
  const draw = drawWith(values.seed);
  audience.harass(draw);
  await crew.start(draw);
  const from = Date.now();
  await play({ draw, kills, cluster, traffic, backlog, signal, fail });
  // A tick of the last second may not have fired yet.
  const played = { from, to: Date.now() - 1000 };
  await Promise.all(operators.map((operator) => operator.stop()));
  await Promise.all([audience.calm(), crew.calm()]);
  await audience.callListeners((event) => traffic.publish(event));
  await drained();
  const hangsAt = performance.now() + HANG_MS;
  await until(signal, () => traffic.cancels.open === 0 && (traffic.requests.open === 0 || performance.now() > hangsAt));
  await drained();
  await cluster.killWorkers();

  const buried = await takeBuried(options);
  print('seed', values.seed);
  const faults = await report({ cluster, traffic, operators, buried, played, mostAhead: backlog.mostAhead });
  faults.push(...audience.audit(traffic.events.filter(({ n }) => n >= 0)), ...crew.audit(cluster.outages));
  print('seconds', ((performance.now() - startedAt) / 1000).toFixed(1));
  for (const fault of faults) console.error(fault);
  if (faults.length > 0) process.exitCode = 1;
} catch (error) {
  console.error(signal.reason ?? error);
  process.exitCode = 1;
}
await Promise.all([audience.close(), crew.close()]);
await cluster.close();
// The clients are not closed, since a request that hangs could hold that up too.
process.exit();
