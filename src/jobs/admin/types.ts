import type { ServerError } from '../../beanstalk/errors.js';
import type { ClientOptions, JobState, Receipt, RecordedError, SharedLimits } from '../model/index.js';

/** The codec is used to show the names and arguments of jobs. */
export interface AdminOptions extends ClientOptions {
  /** How long a server may stay silent before it counts as down. Default 5000, or 2000 in a pool. */
  timeoutMs?: number | undefined;
}

/** A tube's counts, on one server or summed over the pool. */
export interface TubeStats {
  readonly name: string;
  readonly ready: number;
  /** Reserved by a worker. */
  readonly running: number;
  readonly delayed: number;
  /** Buried, by whatever tool. */
  readonly failed: number;
  /** Jobs put since the tube came to be. A server forgets a tube that is empty and unused, and these counts with it. */
  readonly added: number;
  /** Jobs deleted since the tube came to be: completed or removed. */
  readonly deleted: number;
  /** Connections that watch the tube. A worker has one or more for each server. */
  readonly watchers: number;
  /** Seconds of pause left, the longest of the pool. 0 if it is not paused. */
  readonly pausedSeconds: number;
  /**
   * Whole seconds that the next ready job has waited, the longest of the pool. Absent if no job is ready. For a job
   * that was retried, promoted or handed back, the server does not tell, and this includes the time before that.
   */
  readonly waitSeconds?: number;
  /** Present if the tube holds a group's copies of an event. */
  readonly subscription?: Pick<GroupInfo, 'event' | 'group' | 'workers'>;
  /** Present if running workers declare shared limits for it. It has more than one while they differ, as in a deploy. */
  readonly shared?: readonly SharedLimits[];
}

/** One server's health. */
export type ServerStats = { readonly server: string } & (
  | {
      readonly up: true;
      readonly version: string;
      readonly uptimeSeconds: number;
      readonly connections: number;
      /** Whether it refuses new jobs, after a SIGUSR1. */
      readonly draining: boolean;
      readonly tubes: readonly TubeStats[];
    }
  | { readonly up: false; readonly error: ServerError }
);

/** The state of the pool. */
export interface PoolStats {
  /** Summed over the servers that are up, and sorted by name. */
  readonly tubes: readonly TubeStats[];
  readonly servers: readonly ServerStats[];
}

/** A buried job, and why it was buried. */
export interface FailedJob extends Receipt {
  readonly tube: string;
  /** The tube's name if the body cannot be read. */
  readonly name: string;
  /** Undefined if the body cannot be read, or is over 32 MiB. */
  readonly args: unknown;
  /** The body as text, with U+FFFD for bytes that are no UTF-8. One over 32 MiB is cut, and ends with "…". */
  readonly body: string;
  readonly error: RecordedError;
  readonly attempts: number;
  readonly failedAt: Date;
}

/** Which page of failed jobs to list. */
export interface FailedQuery {
  /** Default: every tube. */
  tube?: string | undefined;
  /** From 1 to 1000. Default 50. */
  limit?: number | undefined;
  /** The `next` of the page before. Default: start with the newest. */
  after?: string | undefined;
}

/** A page of failed jobs, the newest first. */
export interface FailedPage {
  readonly jobs: readonly FailedJob[];
  /** Every buried job of the tube or pool. Those that another tool buried have no reason, and are counted only here. */
  readonly total: number;
  /** Pass it as `after` for the next page. Undefined on the last one. */
  readonly next: string | undefined;
  /** The servers that this page leaves out: those that are down, and those whose records cannot be read. */
  readonly unreachable: readonly ServerError[];
}

/** A job as its server has it now. Times that come from the server are right to within a second. */
export interface JobInfo extends Receipt {
  readonly tube: string;
  /** The tube's name if the body cannot be read. */
  readonly name: string;
  /** Undefined if the body cannot be read, or is over 32 MiB. */
  readonly args: unknown;
  /** The body as text, with U+FFFD for bytes that are no UTF-8. One over 32 MiB is cut, and ends with "…". */
  readonly body: string;
  readonly state: JobState;
  /** The attempt that comes next, is running or has failed. 1 for the first. */
  readonly attempt: number;
  readonly pri: number;
  /** Seconds. */
  readonly ttr: number;
  readonly enqueuedAt: Date;
  /** When a delayed job becomes ready. */
  readonly readyAt?: Date;
  /** When the server takes a running job back, unless its worker touches it. */
  readonly expiresAt?: Date;
  /** The tick that it was made for, if a schedule made it. */
  readonly scheduledAt?: Date;
  /** The id of the event that it is a copy of, if it is one. */
  readonly eventId?: string;
  /** When and why a failed job failed. Both are absent if another tool buried it. */
  readonly failedAt?: Date;
  readonly error?: RecordedError;
}

/** Which page of jobs to list. */
export interface JobQuery {
  /** Default: every tube. */
  tube?: string | undefined;
  /** Default: every state. */
  state?: JobState | undefined;
  /** Up to 1000 characters to find in a job's body or in a failed job's error, in upper or lower case. */
  search?: string | undefined;
  /** From 1 to 1000. Default 50. */
  limit?: number | undefined;
  /** The `next` of the page before, for the same tube and state. Default: start with the newest. */
  after?: string | undefined;
}

/** A page of jobs, each server's newest first. A call searches for about a second, so it may be short or empty. */
export interface JobPage {
  readonly jobs: readonly JobInfo[];
  /** How many jobs the tube or pool has in that state, whatever their bodies. */
  readonly total: number;
  /** Pass it as `after` for the next page. Undefined on the last one. */
  readonly next: string | undefined;
  /** How much of the search is done, from 0 to 1. It is 1 on the last page, which may come early. */
  readonly progress: number;
  /** The servers that this page leaves out. A later page tries them again. */
  readonly unreachable: readonly ServerError[];
}

/** One job: its id, `"id@address"`, or a receipt, which a listed or a running job is too. */
export type JobRef = number | string | Receipt;

/** Jobs to act on: some by id, those of a tube, or all. */
export type JobSelection = JobRef | readonly JobRef[] | { readonly tube: string } | { readonly all: true };

/** Failed jobs to act on. */
export type FailedSelection = JobSelection;

/** What a change to the pool did. */
export interface AdminResult {
  /** The jobs that were changed, or the servers on which the tube exists and was paused or resumed. */
  readonly count: number;
  /** The ids, as they were given, that name no job in a fitting state on a server that answered. */
  readonly missing: readonly string[];
  /** The servers that could not be asked, or failed part-way. */
  readonly unreachable: readonly ServerError[];
}

/** A schedule that workers declare, or did until recently. */
export interface ScheduleInfo {
  readonly id: string;
  /** The name and the tube of its jobs. */
  readonly name: string;
  readonly tube: string;
  readonly cron: string;
  readonly timeZone: string;
  /** The first of the servers that keep it. */
  readonly server: string;
  /** How many running workers declare it. With none it does not fire. */
  readonly workers: number;
  /** Undefined while no worker declares it. */
  readonly next: Date | undefined;
  /** The last tick that made a job, or the last trigger. Undefined if there has been none. */
  readonly last: Date | undefined;
}

/** The schedules of a pool, sorted by id. */
export interface ScheduleList {
  readonly schedules: readonly ScheduleInfo[];
  /** The servers that could not be asked. */
  readonly unreachable: readonly ServerError[];
}

/** A group's subscription to one event, with the counts of its copies over the pool. */
export interface GroupInfo extends Pick<TubeStats, 'ready' | 'running' | 'delayed' | 'failed' | 'waitSeconds'> {
  readonly event: string;
  readonly group: string;
  /** The tube of its copies, which the other methods take. */
  readonly tube: string;
  /** How many running consumers serve it. While there is none, its copies pile up. */
  readonly workers: number;
}

/** The groups of a pool, sorted by event and then by group. */
export interface GroupList {
  readonly groups: readonly GroupInfo[];
  /** The servers that could not be asked. */
  readonly unreachable: readonly ServerError[];
}
