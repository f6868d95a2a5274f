import { addresses, Consumer, Producer } from '../queues/signalstalk.js';

export { count, servers } from '../queues/signalstalk.js';

export async function open(ports, groups, concurrency, handlerOf) {
  const servers = addresses(ports);
  for (const group of groups) await new Consumer({ servers, concurrency }).job(group, handlerOf(group)).start();
  const producer = new Producer({ servers });
  return (args) => Promise.all(groups.map((group) => producer.enqueue(group, args)));
}
