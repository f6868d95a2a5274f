import { randomBytes } from 'node:crypto';
import { DEFAULT_TUBE } from '../beanstalk/limits.js';
import { Clock } from './clock.js';
import { type Body, type PutFields, ServerJob } from './server-job.js';
import { Tube } from './tube.js';

/** What the server's stats count of a client. */
export interface ClientStatus {
  readonly isProducer: boolean;
  readonly isWorker: boolean;
  readonly isWaiting: boolean;
}

/** All that one server knows: its jobs, tubes, clients and counters. */
export class ServerData {
  readonly id = randomBytes(8).toString('hex');
  readonly clock = new Clock();
  readonly jobs = new Map<number, ServerJob>();
  readonly tubes = new Map<string, Tube>();
  readonly clients = new Set<ClientStatus>();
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

  /** A tube lasts for as long as it has jobs. */
  tubeOf(job: ServerJob): Tube {
    return this.openTube(job.tubeName);
  }

  /** Forgets a tube, with its pause and its counters, if nothing refers to it any more. */
  sweep(tube: Tube): void {
    if (!tube.abandoned || tube.name === DEFAULT_TUBE) return;
    tube.discard();
    this.tubes.delete(tube.name);
  }

  put(tube: Tube, put: PutFields, body: Body): void {
    const job = new ServerJob(put, body, tube.name, this.clock.now);
    this.jobs.set(job.id, job);
    this.totalJobs++;
    tube.put(job);
  }

  delete(job: ServerJob): void {
    this.jobs.delete(job.id);
    const tube = this.tubeOf(job);
    tube.delete(job);
    this.sweep(tube);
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
