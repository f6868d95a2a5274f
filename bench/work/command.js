// Times `signalstalk work --drain` on a full queue, from its start to its exit.
import { once } from 'node:events';
import { performance } from 'node:perf_hooks';
import { text } from 'node:stream/consumers';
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

/** Seconds from the start of the first job to the end of the last, by the outcomes that the command printed. */
function spanOf(output) {
  const outcomes = output
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  const ends = outcomes.map(({ time }) => Date.parse(time));
  const starts = outcomes.map(({ durationMs }, index) => ends[index] - durationMs);
  return (Math.max(...ends) - Math.min(...starts)) / 1000;
}

export async function measure({ contender, ports, total, concurrency, readsOutcomes }) {
  const flags = ['--drain', '--servers', `${HOST}:${ports[0]}`, '--concurrency', concurrency, ...FLAGS[contender]];
  if (readsOutcomes) flags.push('--json');
  const startedAt = performance.now();
  const command = [here('../../dist/cli/bin.js'), 'work', here('command-worker.js'), ...flags];
  const child = start(process.execPath, command, { stdio: ['ignore', readsOutcomes ? 'pipe' : 'ignore', 'ignore'] });
  const [[code], output] = await Promise.all([once(child, 'exit'), readsOutcomes && text(child.stdout)]);
  const value = (performance.now() - startedAt) / 1000;

  const looks = Number(/^cmd-stats-job: (\d+)$/m.exec(await ask(ports[0], 'stats'))?.[1]);
  if (code !== 0 || looks !== total || (await count(ports)) > 0) throw new Error('Not every job ran exactly once.');
  return readsOutcomes ? { working: spanOf(output), value } : { value };
}
