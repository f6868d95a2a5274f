// The JSON that the page is sent. The page's build reads this file too, so it imports nothing.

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
