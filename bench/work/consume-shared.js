// Works a full queue with several processes, and times a stretch in which all of them are busy.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import { fill, loadQueue, spareJobs } from './jobs.js';

const POLL_MS = 250;
const STALL_MS = 10_000;

const totalOf = (params) => params.warmUp + params.timed + params.processes * spareJobs(params);

export const prepare = (params) => fill(params, totalOf(params));

async function untilEmpty({ queue, directPorts }) {
  const { count } = await loadQueue(queue);
  let [left, changedAt] = [Infinity, Date.now()];
  while (left > 0) {
    await pause(POLL_MS);
    const now = await count(directPorts);
    if (now !== left) [left, changedAt] = [now, Date.now()];
    else if (Date.now() - changedAt > STALL_MS) throw new Error(`The workers stopped with ${left} jobs left.`);
  }
}

export async function measure(params) {
  const { processes, warmUp, timed } = params;
  const workers = Array.from({ length: processes }, () =>
    fork(new URL('shared-worker.js', import.meta.url), [JSON.stringify(params)]).on('exit', () => process.exit(1)),
  );
  const answers = () => Promise.all(workers.map(async (worker) => (await once(worker, 'message'))[0]));

  await answers();
  for (const worker of workers) worker.send('start');
  await untilEmpty(params);
  for (const worker of workers) worker.send('report');
  const reports = await answers();

  const numbers = reports.flatMap((report) => report.numbers);
  const [total, distinct] = [totalOf(params), new Set(numbers).size];
  if (numbers.length !== total || distinct !== total) {
    throw new Error(`${distinct} of ${total} jobs ran, in ${numbers.length} runs.`);
  }
  const times = reports.flatMap((report) => report.times).sort((a, b) => a - b);
  return { value: (timed * 1000) / (times[warmUp + timed] - times[warmUp]) };
}
