// The JSON that the page is sent. The page's build reads this file too, so it imports nothing.
// Times are in milliseconds since 1970.

/** The most that a POST may carry. */
export const MAX_BODY_BYTES = 65_536;

export const SERVER_STATES = ['ready', 'running', 'delayed', 'failed'] as const;
export const OUTBOX_STATES = ['waiting', 'blocked', 'sent', 'completed', 'cancelled', 'replaced'] as const;
export type ServerState = (typeof SERVER_STATES)[number];
export type JobState = ServerState | (typeof OUTBOX_STATES)[number];

export interface LimitsView {
  readonly concurrency?: number | undefined;
  readonly rateLimit?: { readonly max: number; readonly perMs: number } | undefined;
}

/** A tube's counts, as in `TubeStats`. */
export interface TubeView extends Readonly<Record<ServerState | 'added' | 'deleted' | 'watchers', number>> {
  readonly name: string;
  readonly pausedSeconds: number;
  readonly waitSeconds?: number;
  readonly subscription?: { readonly event: string; readonly group: string; readonly workers: number };
  readonly shared?: readonly LimitsView[];
}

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
  /** When the servers were asked. */
  readonly time: number;
  readonly readOnly: boolean;
  /** Present if the dashboard has an outbox. */
  readonly outbox?: true;
  readonly tubes: readonly TubeView[];
  readonly servers: readonly ServerView[];
}

/** Names a job on a server, and never a later one that gets its id after a restart. */
export interface StampedJob {
  readonly id: number;
  readonly server: string;
  readonly stamp: string;
}

/** Names a job of the outbox. With `created`, it never names a later one that has taken its id. */
export interface OutboxRef {
  readonly outboxId: string;
  readonly created?: number | undefined;
}

/** A job has either, and has both while the outbox's job is on a server. */
export type JobRef = Partial<StampedJob & OutboxRef>;

export interface ChangeView {
  readonly count: number;
  /** The jobs that were in no fitting state. */
  readonly missing: readonly string[];
  /** The servers that did not answer. */
  readonly unreachable: readonly string[];
  /** What else has gone wrong, if anything has. */
  readonly problems?: readonly string[];
}

export interface BlockerView {
  readonly id: string;
  readonly created: number | undefined;
  readonly reason: 'after' | 'key' | 'tenant';
  readonly status: JobState | 'unknown';
}

/** What a job has in a list and on its own page. */
export interface JobFacts extends JobRef {
  readonly tube: string;
  readonly name: string;
  readonly state: JobState;
  /** Those that have ended. */
  readonly attempts: number;
  readonly enqueuedAt?: number | undefined;
  readonly readyAt?: number | undefined;
  /** When it ended or failed. */
  readonly endedAt?: number | undefined;
  /** The first few of `blockers` jobs. */
  readonly waitsFor?: readonly BlockerView[];
  readonly blockers?: number;
  /** Present if an outbox has sent it, but the dashboard has not found its record. */
  readonly lacksRecord?: true;
}

/** A job in a list. Its texts are cut short. */
export interface JobRowView extends JobFacts {
  /** The start of its arguments, or of its body. */
  readonly preview: string;
  readonly reason?: string | undefined;
  readonly progress?: string | undefined;
  readonly result?: string | undefined;
  /** What a search has found, with the text around it. */
  readonly match?: readonly [before: string, found: string, after: string] | undefined;
}

/** A page of any list. */
export interface PageView<Item = JobRowView> {
  readonly jobs: readonly Item[];
  readonly next?: string | undefined;
  readonly total?: number;
  /** How much of a search is done, from 0 to 1. */
  readonly progress?: number;
  /** The servers that did not answer. */
  readonly unreachable?: readonly string[];
}

export interface JobDetailView extends JobFacts {
  /** JSON as text, since a browser that parsed it would round large integers. Absent where there is `body`. */
  readonly args?: string;
  /** The same with their types, as in `{"tags":Set(["a"])}`. Present only if they have some that JSON lacks. */
  readonly typedArgs?: string;
  /** Present if the job cannot be read, or its arguments cannot be written as JSON. */
  readonly body?: string;
  readonly progress?: string;
  readonly result?: string;
  /** Whether any of those is only the start. */
  readonly cut: boolean;
  readonly resultDropped?: string | undefined;
  readonly error?: Readonly<{ name: string; message: string; code?: string; stack?: string }> | undefined;
  readonly key?: string | undefined;
  readonly tenant?: string | undefined;
  readonly pri?: number | undefined;
  readonly ttr?: number | undefined;
  readonly expiresAt?: number | undefined;
  readonly scheduledAt?: number | undefined;
}

export interface JobPageView {
  /** Null if the job is gone. A 404 would not do, since a proxy may send one too. */
  readonly job: JobDetailView | null;
}

/** The jobs that would be cancelled with some others. There may be `more`. */
export interface DependantsView {
  readonly ids: readonly string[];
  readonly more: boolean;
}

export interface ScheduleView extends Readonly<Record<'id' | 'name' | 'cron' | 'timeZone', string>> {
  /** One that workers declare has these, and one in the outbox does not. */
  readonly tube?: string;
  readonly workers?: number;
  readonly next?: number | undefined;
  readonly last?: number | undefined;
}

/** As in `OutboxStats`. */
export interface OutboxView extends Readonly<Record<'waiting' | 'delayed' | 'blocked' | 'sent', number>> {
  readonly waitSeconds: number;
  readonly relaying: boolean;
}
