import { randomBytes } from 'node:crypto';
import { DEFAULT_TUBE } from '../beanstalk/limits.js';
import type { Client } from './client.js';
import { Clock } from './clock.js';
import { type Body, Job, type Put } from './job.js';
import { Tube } from './tube.js';

/** All that one server knows: its jobs, tubes, clients and counters. */
export class Store {
  readonly id = randomBytes(8).toString('hex');
  readonly clock = new Clock();
  readonly jobs = new Map<number, Job>();
  readonly tubes = new Map<string, Tube>();
  readonly clients = new Set<Client>();
  /** How often each command was run, by its name. */
  readonly commandCounts = new Map<string, number>();
  lastJobId = 0;
  totalJobs = 0;
  totalConnections = 0;
  jobTimeouts = 0;

  constructor(readonly maxJobSize: number) {
    this.openTube(DEFAULT_TUBE);
  }

  /** Finds a tube or makes it. */
  openTube(name: string): Tube {
    let tube = this.tubes.get(name);
    if (!tube) this.tubes.set(name, (tube = new Tube(name, this.clock)));
    return tube;
  }

  /** Forgets a tube, with its pause and its counters, if nothing refers to it any more. */
  sweep(tube: Tube): void {
    if (!tube.abandoned || tube.name === DEFAULT_TUBE) return;
    tube.discard();
    this.tubes.delete(tube.name);
  }

  put(tube: Tube, put: Put, body: Body): void {
    const job = new Job(put, body, tube, this.clock.now);
    this.jobs.set(job.id, job);
    this.totalJobs++;
    tube.put(job);
  }

  delete(job: Job): void {
    this.jobs.delete(job.id);
    job.tube.delete(job);
    this.sweep(job.tube);
  }

  /** Frees the jobs of a server that has closed, though its user may still refer to it. */
  clear(): void {
    this.jobs.clear();
    this.tubes.clear();
  }
}
