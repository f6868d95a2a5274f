// signalstalk with `prefetch: 128`.
import { PREFETCH } from '../work/jobs.js';
import * as signalstalk from './signalstalk.js';

export { count, producer, servers } from './signalstalk.js';

export const work = (ports, concurrency, handler) =>
  signalstalk.work(ports, concurrency, handler, { prefetch: PREFETCH });
