// Works a filled table, from the worker's start until the database has every job as completed.
import { fill, openQueue, workAll } from './outbox-jobs.js';

export async function measure(params) {
  const { warmUp, timed } = params;
  const queue = await openQueue(params);
  await fill(queue, warmUp);
  await workAll(queue, warmUp);

  await fill(queue, timed);
  return { value: (await workAll(queue, timed)).rate };
}
