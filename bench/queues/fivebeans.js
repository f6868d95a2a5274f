// Its worker runs one job at a time, so concurrency is a number of workers. It sends no stats-job.
import fivebeans from 'fivebeans';
import { HOST } from '../wire.js';
import { producer as bareProducer } from './bare.js';

export { countBeanstalkJobs as count } from '../wire.js';
export const servers = ['beanstalkd'];

export const producer = (ports) =>
  bareProducer(ports, { encode: (payload) => JSON.stringify({ type: 'bench', payload }) });

export async function work([port], concurrency, handler) {
  const handlers = { bench: { work: (payload, done) => handler(payload).then(() => done('success')) } };
  for (let id = 0; id < concurrency; id++) {
    new fivebeans.worker({ id, host: HOST, port, handlers, ignoreDefault: true }).start(['bench']);
  }
}
