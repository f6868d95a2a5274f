// The bare socket, blocking briefly after each read. beanstalkd writes each reply by itself, and a write that has to
// wake the reader costs it more, so this can be the higher ceiling.
import * as bare from './bare.js';

export { count, servers } from './bare.js';

/** Less than the server needs for a job, so that it does not run out of commands during a nap. */
const MS_PER_JOB = 0.005;
const LONGEST_MS = 1;

const neverSet = new Int32Array(new SharedArrayBuffer(4));
const nap = (jobsInFlight) => Atomics.wait(neverSet, 0, 0, Math.min(LONGEST_MS, jobsInFlight * MS_PER_JOB));

export const producer = (ports) => bare.producer(ports, { afterRead: nap });

export const work = (ports, concurrency, handler) => bare.work(ports, concurrency, handler, nap);
