import type { JobOptions } from './types.js';

/** When a schedule fires, and the options of its jobs. */
export interface ScheduleOptions<Args = unknown> extends Omit<JobOptions, 'at' | 'delay'> {
  /** The arguments of each job. Default `{}`. */
  args?: Args;
  /** What workers and `Admin` know the schedule by. Default: the job's name. */
  id?: string | undefined;
  /** An IANA name, such as 'Europe/Paris'. Default 'UTC'. */
  timeZone?: string | undefined;
  /**
   * After a gap with no worker, 'once' fires its latest tick. 'skip' does that only if it is under a minute late.
   * Default 'once'.
   */
  missed?: 'once' | 'skip' | undefined;
  /** 'skip' leaves a tick out while the last tick's job is waiting or running. Default 'skip'. */
  overlap?: 'skip' | 'allow' | undefined;
}
