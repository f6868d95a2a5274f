import type { Job } from 'signalstalk/jobs';
import { expect } from 'vitest';
import { clientsOf, gate, outcomesOf } from '../../support/queues.js';
import { range } from '../faults/support.js';

export const mails = (count: number, args?: unknown, options = {}) =>
  range(count).map(() => ({ name: 'mail', args, ...options }));

/**
 * A consumer whose window of `prefetch` is open and full, behind a job that runs until `done` is opened. That job
 * follows `prefetch` quick ones, and `waiting` follow it. `onJob` is the handler of those.
 */
export async function fullWindow(
  server: { address: string },
  { prefetch = 4, waiting = mails(10), onJob = (() => undefined) as (job: Job) => unknown },
) {
  const clients = clientsOf(server);
  const results = await clients.producer().enqueueAll([...mails(prefetch, 'quick'), ...mails(1, 'slow'), ...waiting]);
  const receipts = results.slice(prefetch + 1).map((result) => {
    if (result.status === 'rejected') throw result.reason;
    return result.value;
  });
  const [running, done] = [gate(), gate()];
  const consumer = clients.consumer({ prefetch }).job('mail', (args, job) => {
    if (args === 'slow') return (running.open(), done);
    return args === 'quick' ? undefined : onJob(job);
  });
  const outcomes = outcomesOf(consumer);
  const wire = await clients.wire();
  await consumer.start();
  await running;
  await expect.poll(() => wire.counts('mail')).toMatchObject({ reserved: prefetch + 1 });
  return { clients, consumer, outcomes, wire, done, receipts };
}
