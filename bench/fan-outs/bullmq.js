import { Queue, Worker } from 'bullmq';
import { HOST } from '../wire.js';

export const servers = ['redis-server'];

const queues = [];

export async function open([port], groups, concurrency, handlerOf) {
  const connection = { host: HOST, port };
  for (const group of groups) {
    const handler = handlerOf(group);
    const options = { connection, concurrency, removeOnComplete: { count: 0 } };
    await new Worker(group, (job) => handler(job.data), options).waitUntilReady();
    queues.push(new Queue(group, { connection }));
  }
  return (args) => Promise.all(queues.map((queue) => queue.add('bench', args)));
}

export async function count() {
  const counts = await Promise.all(queues.map((queue) => queue.getJobCounts()));
  return counts.flatMap(Object.values).reduce((sum, each) => sum + each);
}
