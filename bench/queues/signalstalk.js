// As built, with its default settings. BENCH_DIST names the dist folder of another build to measure in its place.
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { lastValueFrom } from 'rxjs';
import { HOST } from '../wire.js';

export { countBeanstalkJobs as count } from '../wire.js';
export const servers = ['beanstalkd'];

const { BENCH_DIST } = process.env;
const entry = BENCH_DIST ? pathToFileURL(resolve(BENCH_DIST, 'jobs/index.js')) : '../../dist/jobs/index.js';
export const { Consumer, enqueueTo, listen, Producer } = await import(entry);

export const addresses = (ports) => ports.map((port) => `${HOST}:${port}`);

export async function producer(ports) {
  const client = new Producer({ servers: addresses(ports) });
  return {
    add: (args) => client.enqueue('bench', args),
    addAll: (list) => client.enqueueAll(list.map((args) => ({ name: 'bench', args }))),
    close: () => client.close(),
  };
}

export function work(ports, concurrency, handler) {
  return new Consumer({ servers: addresses(ports), concurrency }).job('bench', (args) => handler(args)).start();
}

export async function requests(ports, concurrency, handler) {
  await work(ports, concurrency, handler);
  const client = new Producer({ servers: addresses(ports) });
  return (args) => lastValueFrom(client.request('bench', args));
}
