// Keeps every slot of a worker busy, and measures the CPU time that a job costs its process.
import { fill, spareJobs, workAll } from './jobs.js';

/** The same at every concurrency, so that the worker's reads and writes carry as many jobs in each column. */
const ENDING_AT_ONCE = 50;

const totalOf = (params) => params.warmUp + params.timed + spareJobs(params);

export const prepare = (params) => fill(params, totalOf(params));

/** Wraps a handler so that jobs end only once `concurrency` of them run. Then a few end, picked at random. */
const holding = (concurrency, total) => (handler) => {
  const running = [];
  let started = 0;

  function endOne() {
    const index = Math.floor(Math.random() * running.length);
    running[index]();
    running[index] = running.at(-1);
    running.pop();
  }

  return (args) =>
    new Promise((resolve) => {
      handler(args);
      running.push(resolve);
      if (++started === total) while (running.length > 0) endOne();
      else if (running.length === concurrency) for (let count = 0; count < ENDING_AT_ONCE; count++) endOne();
    });
};

export async function measure(params) {
  const { concurrency, warmUp, timed } = params;
  const total = totalOf(params);
  let before, used;
  function onStart(started) {
    if (started === warmUp) before = process.cpuUsage();
    else if (started === warmUp + timed) used = process.cpuUsage(before);
  }
  await workAll(params, total, onStart, holding(concurrency, total));
  return { value: (used.user + used.system) / timed };
}
