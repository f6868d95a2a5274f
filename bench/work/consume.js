// Works a full queue, and times a stretch in which every slot is busy.
import { performance } from 'node:perf_hooks';
import { fill, spareJobs, workAll } from './jobs.js';

/** Jobs are left when the clock stops, so that every timed job makes room for another. */
const totalOf = (params) => params.warmUp + params.timed + spareJobs(params);

export const prepare = (params) => fill(params, totalOf(params));

export async function measure(params) {
  const { warmUp, timed } = params;
  let start, end;
  await workAll(params, totalOf(params), (started) => {
    if (started === warmUp) start = performance.now();
    else if (started === warmUp + timed) end = performance.now();
  });
  return { value: (timed * 1000) / (end - start) };
}
