// Works a long queue, and reads the live heap early and at the end.
import { fill, spareJobs, workAll } from './jobs.js';

const MB = 1e6;
const JOBS_PER_SAMPLE = 1000;

/** In MB, after a garbage collection. */
export function liveHeap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed / MB;
}

/** Jobs are left at the last reading, so that the worker is as busy as at the first. */
const totalOf = (params) => params.total + spareJobs(params);

export const prepare = (params) => fill(params, totalOf(params));

export async function measure(params) {
  const figures = { early: 0, late: 0, peak: 0 };
  await workAll(params, totalOf(params), (started) => {
    // Sampled, since on Linux the system's own maximum starts at that of the parent process.
    if (started % JOBS_PER_SAMPLE === 0) figures.peak = Math.max(figures.peak, process.memoryUsage.rss() / MB);
    if (started === params.early) figures.early = liveHeap();
    if (started === params.total) figures.late = liveHeap();
  });
  return figures;
}
