import { clearInterval, setInterval } from 'node:timers';

/**
 * Gives `work` an async handler that only counts, and tells `onStart` how many jobs have started. Once `total` have, it
 * resolves to a function that throws unless each ran exactly once. It rejects if none starts for `stallMs`.
 */
export async function countRuns(total, stallMs, onStart, work) {
  const runs = new Uint8Array(total);
  let started = 0;
  let watchdog;

  await new Promise((resolve, reject) => {
    let before;
    watchdog = setInterval(() => {
      if (started === before) reject(new Error(`The worker stopped after ${started} of ${total} jobs.`));
      before = started;
    }, stallMs);
    const handler = async ({ n }) => {
      runs[n]++;
      onStart(++started);
      if (started === total) resolve();
    };
    work(handler).catch(reject);
  }).finally(() => clearInterval(watchdog));

  return () => {
    const wrong = runs.findIndex((count) => count !== 1);
    if (wrong >= 0) throw new Error(`Job ${wrong} ran ${runs[wrong]} times.`);
    if (started !== total) throw new Error(`${started} jobs ran, where ${total} should have.`);
  };
}
