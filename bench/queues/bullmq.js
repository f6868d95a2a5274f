// On its default client, ioredis. But for requests, it keeps no finished jobs, and nothing listens to its events.
import { Queue, QueueEvents, Worker } from 'bullmq';
import { HOST } from '../wire.js';
import { inBatches } from './batches.js';

export const servers = ['redis-server'];

const connectionTo = ([port]) => ({ host: HOST, port });

export async function producer(ports) {
  const queue = new Queue('bench', { connection: connectionTo(ports) });
  await queue.waitUntilReady();
  return {
    add: (data) => queue.add('bench', data),
    addAll: (list) => inBatches(list, (batch) => queue.addBulk(batch.map((data) => ({ name: 'bench', data })))),
    close: () => queue.close(),
  };
}

export async function work(ports, concurrency, handler) {
  const options = { connection: connectionTo(ports), concurrency, removeOnComplete: { count: 0 } };
  await new Worker('bench', (job) => handler(job.data), options).waitUntilReady();
}

// It keeps finished jobs here, as by default, since waitUntilFinished fails for one that is removed before it looks.
export async function requests(ports, concurrency, handler) {
  const connection = connectionTo(ports);
  const queue = new Queue('bench', { connection });
  const events = new QueueEvents('bench', { connection });
  const worker = new Worker('bench', (job) => handler(job.data), { connection, concurrency });
  for (const emitter of [queue, events]) emitter.setMaxListeners(0);
  await Promise.all([queue, events, worker].map((each) => each.waitUntilReady()));
  return async (data) => (await queue.add('bench', data)).waitUntilFinished(events);
}

export async function count(ports) {
  const queue = new Queue('bench', { connection: connectionTo(ports) });
  const counts = await queue.getJobCounts();
  await queue.close();
  return Object.values(counts).reduce((sum, each) => sum + each);
}
