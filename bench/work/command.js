// Times `signalstalk work --drain` on a full queue, from its start to its exit.
import { once } from 'node:events';
import { performance } from 'node:perf_hooks';
import { fileURLToPath } from 'node:url';
import { start } from '../processes.js';
import { count, producer } from '../queues/signalstalk.js';
import { ask, HOST } from '../wire.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

const FLAGS = { none: [], one: ['--processes', '1'], two: ['--processes', '2'] };

export async function prepare({ ports, total, args }) {
  const client = await producer(ports);
  await client.addAll(Array(total).fill(args));
  await client.close();
}

export async function measure({ contender, ports, total, concurrency }) {
  const flags = ['--drain', '--servers', `${HOST}:${ports[0]}`, '--concurrency', concurrency, ...FLAGS[contender]];
  const startedAt = performance.now();
  const command = [here('../../dist/cli/bin.js'), 'work', here('command-worker.js'), ...flags];
  const [code] = await once(start(process.execPath, command, { stdio: 'ignore' }), 'exit');
  const value = (performance.now() - startedAt) / 1000;

  const looks = Number(/^cmd-stats-job: (\d+)$/m.exec(await ask(ports[0], 'stats'))?.[1]);
  if (code !== 0 || looks !== total || (await count(ports)) > 0) throw new Error('Not every job ran exactly once.');
  return { value };
}
