// As built, with its default settings.
import { lastValueFrom } from 'rxjs';
import { Consumer, Producer } from '../../dist/jobs/index.js';
import { HOST } from '../wire.js';

export { countBeanstalkJobs as count } from '../wire.js';
export const servers = ['beanstalkd'];

const addresses = (ports) => ports.map((port) => `${HOST}:${port}`);

export async function producer(ports) {
  const client = new Producer({ servers: addresses(ports) });
  return {
    add: (args) => client.enqueue('bench', args),
    async addAll(list) {
      const results = await client.enqueueAll(list.map((args) => ({ name: 'bench', args })));
      const failure = results.find(({ status }) => status === 'rejected');
      if (failure) throw failure.reason;
    },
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
