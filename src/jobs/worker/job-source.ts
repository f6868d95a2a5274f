import type { Limits } from './limits.js';
import type { Reservation } from './reservation.js';

/** Some tubes on one server, as those who share out the places see them. `ServerReserver` is the one kind. */
export interface JobSource {
  readonly stopped: boolean;
  /** Whether a server that still answers owes it a job. */
  readonly expectsJobs: boolean;
  /** The limits of their job name, if that has its own. */
  readonly limits: Limits | undefined;
  /** Whether it expects to have a job for a place. */
  wantsPlace(): boolean;
  /** A place is claimed for it. It must `start` a job in it or `unclaim` it. */
  fillPlace(): void;
  /** A place is free and no source wants it, so it is time to wait for a job. */
  waitForJob(): void;
  /** How many jobs it has, or has asked for, with no place for them. */
  readonly ahead: number;
  /** Whether it expects to get a job by asking now, ahead of a place. */
  wantsAhead(): boolean;
  reserveAhead(): void;
  /** Takes back a job of its own, which now needs a place. */
  keep(job: Reservation): void;
  /** Gives up the jobs that wait for a place. */
  takeWaiting(): Reservation[];
}
