// On its default client, ioredis. It keeps no finished jobs, and nothing listens to its events.
import { Queue, Worker } from 'bullmq';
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

export async function count(ports) {
  const queue = new Queue('bench', { connection: connectionTo(ports) });
  const counts = await queue.getJobCounts();
  await queue.close();
  return Object.values(counts).reduce((sum, each) => sum + each);
}
