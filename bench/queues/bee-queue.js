// With everything off that its documentation lets a queue do without.
import Queue from 'bee-queue';
import { HOST } from '../wire.js';
import { inBatches } from './batches.js';

export const servers = ['redis-server'];

function open([port], isWorker) {
  const lean = { getEvents: false, sendEvents: false, storeJobs: false, removeOnSuccess: true };
  return new Queue('bench', { redis: { host: HOST, port }, isWorker, ...lean }).ready();
}

export async function producer(ports) {
  const queue = await open(ports, false);
  async function saveAll(batch) {
    const [error] = (await queue.saveAll(batch.map((data) => queue.createJob(data)))).values();
    if (error) throw error;
  }
  return {
    add: (data) => queue.createJob(data).save(),
    addAll: (list) => inBatches(list, saveAll),
    close: () => queue.close(),
  };
}

export async function work(ports, concurrency, handler) {
  (await open(ports, true)).process(concurrency, (job) => handler(job.data));
}

export async function count(ports) {
  const queue = await open(ports, false);
  const { waiting, active, succeeded, failed, delayed } = await queue.checkHealth();
  await queue.close();
  return waiting + active + succeeded + failed + delayed;
}
