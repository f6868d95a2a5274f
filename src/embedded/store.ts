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
  /** How many runs of a test queue are under way. While one is, a reserve first calls `skipDelay`. */
  delaySkippers = 0;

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

  /** If no job is running and none is ready in `tubes`, moves the clock to the end of their first delay. */
  skipDelay(tubes: ReadonlySet<Tube>): void {
    if ([...this.tubes.values()].some((tube) => tube.reserved > 0 || (tubes.has(tube) && tube.next))) return;
    const dueAt = Math.min(
      ...[...tubes].map((tube) => (tube.pauseSeconds > 0 ? undefined : tube.delayed.first?.dueAt) ?? Infinity),
    );
    if (dueAt < Infinity) this.clock.advance(Math.ceil(dueAt - this.clock.now));
  }

  /** Frees the jobs of a server that has closed, though its user may still refer to it. */
  clear(): void {
    this.jobs.clear();
    this.tubes.clear();
  }
}
