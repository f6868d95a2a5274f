import { addresses, Consumer, Producer } from '../queues/signalstalk.js';

export { count, servers } from '../queues/signalstalk.js';
/** The groups' markers. */
export const kept = 3;

export async function open(ports, groups, concurrency, handlerOf) {
  const servers = addresses(ports);
  for (const group of groups) await new Consumer({ servers, concurrency, group }).on('bench', handlerOf(group)).start();
  const producer = new Producer({ servers });
  return (args) => producer.publish('bench', args);
}
