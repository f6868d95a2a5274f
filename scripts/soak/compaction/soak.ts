// Stops a beanstalkd again and again while it compacts its binlog, and counts the accepted jobs that are lost or torn.
// "The compaction soak" in docs/contributing/soaks.md describes the load.
//
//   npm run soak:compaction -- [--stop planned|SIGTERM|SIGKILL] [--tries 200] [--file-size 65536] [--minutes 30]
//
// Any such job fails the soak. So a long run with SIGTERM or SIGKILL is expected to fail: that checks the soak itself.
import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { parseArgs, promisify } from 'node:util';
import { freePort } from '../../../spec/support/ports.js';
import type { Connection } from '../../../src/beanstalk/connection.js';
import { until } from '../play.js';
import { count, requireBeanstalkd, watchForFailure } from '../setup.js';
import { print } from '../tally.js';
import { WorkerProcess } from '../worker-process.js';
import { Load } from './load.js';
import { HOST, Server } from './server.js';

/** A stop begins only once the server has copied this many jobs since its start, so that it meets a busy log. */
const COPIES_BEFORE_STOP = 200;

const { values } = parseArgs({
  options: {
    stop: { type: 'string', default: 'planned' },
    tries: { type: 'string', default: '200' },
    'file-size': { type: 'string', default: '65536' },
    minutes: { type: 'string', default: '30' },
  },
});
const way = (['planned', 'SIGTERM', 'SIGKILL'] as const).find((each) => each === values.stop);
if (!way) throw new Error(`--stop must be planned, SIGTERM or SIGKILL, not "${values.stop}".`);
const [tries, fileSize, minutes] = [count(values, 'tries'), count(values, 'file-size'), count(values, 'minutes')];
if (fileSize < 32_768) throw new Error('--file-size must be at least 32768, so that a job fits in a file.');
const binary = requireBeanstalkd();

// The script is taken from the manual, so that the soak tests the very lines that an operator copies.
const manual = readFileSync(new URL('../../../docs/operating/production.md', import.meta.url), 'utf8');
const section = manual.split(/^#+ /m).find((text) => text.startsWith('Stopping beanstalkd\n')) ?? '';
const waitForQuiet = /^```bash$([^`]+)^```$/m.exec(section)?.[1] ?? '';
if (!waitForQuiet) throw new Error('docs/operating/production.md has no bash script under "Stopping beanstalkd".');

const startedAt = performance.now();
const folder = mkdtempSync(join(tmpdir(), 'signalstalk-soak-'));
process.once('exit', () => rmSync(folder, { recursive: true }));
const { signal, fail } = watchForFailure(minutes);

const ledger = join(folder, 'ledger');
const server = new Server(binary, await freePort(), ['-b', folder, '-s', String(fileSize)], fail);
const newWorker = () => new WorkerProcess(new URL('worker.js', import.meta.url), [server.address, ledger], fail);
const workers = [newWorker(), newWorker()];
const startWorkers = () => Promise.all(workers.map((worker) => worker.restart()));
const load = new Load(server.address);

/** The steps of "Stopping beanstalkd" in docs/operating/production.md. The producer goes on sending all the while. */
async function stopAsPlanned() {
  await Promise.all(workers.map((worker) => worker.stop()));
  server.drain();
  await promisify(execFile)('bash', ['-c', waitForQuiet, 'quiet.sh', HOST, String(server.port)], { signal });
  await server.stop('SIGTERM');
}

/** Resolves to how many jobs the server has copied since its start. */
async function waitForCompaction(connection: Connection) {
  for (;;) {
    const copied = (await connection.stats()).number('binlog-records-migrated');
    // The pause also keeps the stop from following a reply, when the server is the least likely to be writing.
    await pause(10 + Math.random() * 20, undefined, { signal });
    if (copied >= COPIES_BEFORE_STOP) return copied;
  }
}

async function hasNoBusyJobs(connection: Connection) {
  const stats = await connection.statsTube('busy');
  return ['ready', 'reserved', 'delayed'].every((state) => !stats?.number(`current-jobs-${state}`));
}

try {
  let connection = await server.start();
  await load.checkLongLived(connection, signal);
  await startWorkers();
  load.start(fail);
  let copied = 0;
  for (let tried = 0; tried < tries; tried++) {
    copied += await waitForCompaction(connection);
    await (way === 'planned' ? stopAsPlanned() : server.stop(way));
    await connection.close();
    connection = await server.start();
    await load.checkLongLived(connection, signal);
    if (way === 'planned') await startWorkers();
  }
  await load.stop();
  await until(signal, () => hasNoBusyJobs(connection));
  await load.checkBusy(connection, ledger);
  signal.throwIfAborted();

  print('stop', way);
  print('tries', tries);
  print('accepted', load.accepted.total, load.accepted);
  print('refused', load.refused);
  print('copied', copied);
  print('lost', load.lost.total, load.lost);
  print('torn', load.torn.total, load.torn);
  print('never run', load.unrun);
  print('seconds', ((performance.now() - startedAt) / 1000).toFixed(1));
  const harmed = load.lost.total + load.torn.total + load.unrun;
  if (harmed > 0) throw new Error(`Accepted jobs that were lost, torn or never run: ${harmed}.`);
} catch (error) {
  console.error(String(signal.reason ?? error));
  process.exitCode = 1;
}
await Promise.all([...workers.map((worker) => worker.kill()), server.stop('SIGKILL')]);
process.exit();
