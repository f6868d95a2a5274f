// The JSON about single jobs, schedules and the outbox. Times are in milliseconds since 1970.
import type { JobContent, JobState, JobView } from './views.js';

/** Names a job, and never a later one that gets its id after a restart. */
export interface StampedJob {
  readonly id: number;
  readonly server: string;
  readonly stamp: string;
}

/** A job in a list. Its texts are cut short. */
export interface JobRowView extends StampedJob {
  readonly tube: string;
  readonly name: string;
  readonly state: JobState;
  readonly attempt: number;
  readonly enqueuedAt: number;
  readonly readyAt?: number | undefined;
  readonly failedAt?: number | undefined;
  /** The start of its arguments, or of its body. */
  readonly preview: string;
  readonly reason?: string | undefined;
}

export interface JobListView {
  readonly jobs: readonly JobRowView[];
  readonly total: number;
  readonly next?: string | undefined;
  readonly progress: number;
  readonly unreachable: readonly string[];
}

export interface LookupView {
  readonly jobs: readonly JobRowView[];
}

export interface JobDetailView extends Omit<JobRowView, 'preview' | 'reason'>, JobContent {
  readonly pri: number;
  readonly ttr: number;
  readonly expiresAt?: number | undefined;
  readonly scheduledAt?: number | undefined;
  readonly error?: JobView['error'] | undefined;
  /** Whether its content is only the start. */
  readonly cut: boolean;
}

export interface JobPageView {
  /** Null if the job is gone. A 404 would not do, since a proxy may send one too. */
  readonly job: JobDetailView | null;
}

export interface ScheduleView extends Readonly<
  Record<'id' | 'name' | 'tube' | 'cron' | 'timeZone' | 'server', string>
> {
  readonly workers: number;
  readonly next?: number | undefined;
  readonly last?: number | undefined;
}

export interface SchedulesView {
  readonly schedules: readonly ScheduleView[];
  readonly unreachable: readonly string[];
}

/** As in `OutboxStats`. */
export interface OutboxView extends Readonly<Record<'waiting' | 'delayed' | 'blocked' | 'sent', number>> {
  readonly waitSeconds: number;
  readonly relaying: boolean;
}

export interface BlockedJobView {
  readonly id: string;
  readonly name: string;
  /** The start of its arguments. Absent if they cannot be read. */
  readonly preview?: string | undefined;
  readonly key?: string | undefined;
  /** The first few of `blockers` jobs. */
  readonly waitsFor: readonly { readonly id: string; readonly reason: 'after' | 'key'; readonly status: string }[];
  readonly blockers: number;
}

export interface BlockedView {
  readonly jobs: readonly BlockedJobView[];
  readonly next?: string | undefined;
}
