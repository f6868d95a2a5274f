// Strikes a server while workers run under both shared limits, and finds the longest time in which no job starts.
import { EventEmitter, once } from 'node:events';
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { startServer } from '../processes.js';
import { ask } from '../wire.js';
import { fill } from './jobs.js';
import { startWorkers } from './shared-limit.js';

const SHARED = { rateLimit: { max: 100, perMs: 1000 }, concurrency: 4 };
const WAIT_MS = 40;
/** How many jobs start before the strike, and after it. Each server has enough for both. */
const [BEFORE, AFTER] = [150, 500];

export async function measure({ queue, members, signal, restart }) {
  const ports = [];
  const backlog = (port) => fill({ queue, directPorts: [port] }, 2 * (BEFORE + AFTER));
  while (ports.length < members) ports.push(await startServer('beanstalkd'));
  for (const port of ports) await backlog(port);

  const starts = [];
  const counts = new EventEmitter();
  const [before, after] = [BEFORE, BEFORE + AFTER].map((count) => once(counts, `${count}`));
  const pid = Number(/^pid: (\d+)/m.exec(await ask(ports[0], 'stats'))[1]);
  await startWorkers(ports, SHARED, () => {
    counts.emit(`${starts.push(performance.now())}`);
    return pause(WAIT_MS);
  });

  await before;
  process.kill(pid, signal);
  if (restart) {
    await pause(1000);
    await backlog(await startServer('beanstalkd', { port: ports[0] }));
  }
  await after;
  return { value: Math.max(...starts.slice(BEFORE).map((time, n) => time - starts[BEFORE + n - 1])) / 1000 };
}
