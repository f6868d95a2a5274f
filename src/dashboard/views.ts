// The JSON that the page is sent. The page's build reads this file too, so it imports nothing.
// Times are in milliseconds since 1970.

/** The most that a POST may carry. */
export const MAX_BODY_BYTES = 65_536;

/** A tube's counts, as in `TubeStats`. */
export interface TubeView extends Readonly<Record<JobState | 'added' | 'deleted' | 'watchers', number>> {
  readonly name: string;
  readonly pausedSeconds: number;
  readonly waitSeconds?: number;
}

export type JobState = 'ready' | 'running' | 'delayed' | 'failed';

export interface UpServerView {
  readonly server: string;
  readonly up: true;
  readonly version: string;
  readonly uptimeSeconds: number;
  readonly connections: number;
  readonly draining: boolean;
  readonly tubes: readonly TubeView[];
}

export type ServerView = UpServerView | { readonly server: string; readonly up: false; readonly error: string };

export interface StatsView {
  /** When the servers were asked, in milliseconds since 1970. */
  readonly time: number;
  readonly readOnly: boolean;
  /** Present if the dashboard has an outbox. */
  readonly outbox?: true;
  readonly tubes: readonly TubeView[];
  readonly servers: readonly ServerView[];
}

export interface JobContent {
  /** JSON as text, since a browser that parsed it would round large integers. Absent where there is `body`. */
  readonly args?: string;
  /** The same with their types, as in `{"tags":Set(["a"])}`. Present only if they have some that JSON lacks. */
  readonly typedArgs?: string;
  /** Present if the job cannot be read, or its arguments cannot be written as JSON. */
  readonly body?: string;
}

export interface JobView extends JobContent {
  readonly id: number;
  readonly server: string;
  readonly tube: string;
  readonly name: string;
  readonly error: { readonly name: string; readonly message: string; readonly code?: string; readonly stack?: string };
  readonly attempts: number;
  /** In milliseconds since 1970. */
  readonly failedAt: number;
}

export interface FailedView {
  readonly jobs: readonly JobView[];
  readonly total: number;
  readonly next?: string | undefined;
  /** The servers that did not answer. */
  readonly unreachable: readonly string[];
}

export interface ChangeView {
  readonly count: number;
  readonly missing: readonly string[];
  readonly unreachable: readonly string[];
}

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
  readonly waitsFor: readonly {
    readonly id: string;
    readonly reason: 'after' | 'key' | 'tenant';
    readonly status: string;
  }[];
  readonly blockers: number;
}

export interface BlockedView {
  readonly jobs: readonly BlockedJobView[];
  readonly next?: string | undefined;
}
