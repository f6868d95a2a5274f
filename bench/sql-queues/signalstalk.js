// As built, with its default settings. The relay and the consumer share the process.
import { Consumer } from '../../dist/jobs/index.js';
import { Outbox } from '../../dist/outbox/index.js';
import { HOST } from '../wire.js';

export const TABLE = 'signalstalk_outbox';

/** The query for the first row in a state. It goes by the index, so it is quick in a table of any size. */
export const firstIn = (state) => `SELECT seq FROM ${TABLE} WHERE state = '${state}' ORDER BY due, seq LIMIT 1`;

const serversOf = ([, beanstalkPort]) => [`${HOST}:${beanstalkPort}`];

export async function startConsumer(ports, concurrency, handler) {
  const consumer = new Consumer({ servers: serversOf(ports), concurrency }).job('bench', (args) => handler(args));
  await consumer.start();
  return consumer;
}

export async function open(pool, ports) {
  const outbox = new Outbox({ database: pool, servers: serversOf(ports) });
  await outbox.migrate();

  return {
    outbox,
    add: (args) => outbox.enqueue('bench', args),
    addIn: (transaction, args, key) => outbox.enqueue('bench', args, { transaction, key }),
    async work(concurrency, handler) {
      const [consumer] = await Promise.all([startConsumer(ports, concurrency, handler), outbox.start()]);
      return () => Promise.all([consumer.stop(), outbox.stop()]);
    },
    // A completed job with a key is 'new' once more, until the relay has looked for the next in its line.
    busySql: `(${firstIn('sent')}) UNION ALL (${firstIn('new')})`,
    unfinishedSql: `SELECT count(*) FROM ${TABLE} WHERE state <> 'control' AND outcome IS DISTINCT FROM 'completed'`,
  };
}
