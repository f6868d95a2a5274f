// Works a full queue, and times a stretch in which every place is busy. With `waitMs`, each handler waits that long.
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { fill, spareJobs, workAll } from './jobs.js';

/** Jobs are left when the clock stops, so that every timed job makes room for another. */
const totalOf = (params) => params.warmUp + params.timed + spareJobs(params);

export const prepare = (params) => fill(params, totalOf(params));

export async function measure(params) {
  const { warmUp, timed, waitMs } = params;
  let start, end;
  const onStart = (started) => {
    if (started === warmUp) start = performance.now();
    else if (started === warmUp + timed) end = performance.now();
  };
  const waiting = (handler) => (args) => handler(args).then(() => pause(waitMs));
  await workAll(params, totalOf(params), onStart, waitMs && waiting);
  return { value: (timed * 1000) / (end - start) };
}
