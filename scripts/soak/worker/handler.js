import { setTimeout as pause } from 'node:timers/promises';

const cell = new Int32Array(new SharedArrayBuffer(4));

/** Lets `consumer` run the jobs of `name` as `Args` in plan.ts says, and calls `step` for each step of each run. */
export function handle(consumer, name, step) {
  async function work({ n, ms, blockMs, failures = 0, word }, job) {
    step('began', job);
    if (blockMs) Atomics.wait(cell, 0, 0, blockMs);
    await pause(ms, undefined, { signal: job.signal });
    // A worker can be killed between burying a job and its outcome, so the last attempt is noted before it fails.
    if (failures === 3 && job.attempt >= 3) step('doomed', job);
    if (job.attempt <= failures) throw new Error(`The planned failure of ${n}.`);
    step('worked', job);
    return word && `${n} ${word}`;
  }

  async function* stream({ n, ms, word, values }, job) {
    step('began', job);
    for (let index = 0; index < values; index++) {
      yield `${n} ${word} ${index}`;
      await pause(ms, undefined, { signal: job.signal });
    }
    step('worked', job);
  }

  const failures = { JOB_CANCELLED: 'cancelled', JOB_STALLED: 'stalled', UNREADABLE_JOB: 'torn' };
  consumer.outcomes.subscribe(({ status, job, error }) =>
    step(status === 'failed' ? (failures[error.code] ?? status) : status, job),
  );
  return consumer.job(name, (args, job) => (args.values ? stream : work)(args, job));
}
