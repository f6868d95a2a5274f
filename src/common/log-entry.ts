/** Every code of a log entry, with its level. Programs depend on the codes. `docs/reference/errors.md` lists them. */
export const LOG_LEVELS = {
  ENQUEUE_INTERRUPTED: 'warn',
  ENQUEUE_RESUMED: 'info',
  RESERVE_INTERRUPTED: 'error',
  RESERVE_RESUMED: 'info',
  SCHEDULE_INTERRUPTED: 'error',
  SCHEDULE_RESUMED: 'info',
  LISTEN_INTERRUPTED: 'warn',
  LISTEN_RESUMED: 'info',
  LISTENER_BEHIND: 'warn',
  EVENT_NOT_HEARD: 'warn',
  EVENT_UNREADABLE: 'error',
  SUBSCRIPTION_REFUSED: 'error',
  LIMIT_REFUSED: 'error',
  RELAY_INTERRUPTED: 'error',
  RELAY_RESUMED: 'info',
  JOB_FAILED: 'error',
  JOB_OVERRAN: 'warn',
  JOB_DUPLICATED: 'warn',
  JOB_BURIED_BY_SERVER: 'error',
  FAILURE_NOT_RECORDED: 'error',
  REQUEST_NOT_ANSWERED: 'error',
  REQUEST_NOT_CANCELLED: 'warn',
  OUTBOX_JOB_REFUSED: 'error',
  OUTBOX_JOB_FAILED: 'error',
  OUTBOX_COPIED: 'error',
  OUTBOX_RESULT_DROPPED: 'warn',
  OUTBOX_PROGRESS_DROPPED: 'warn',
  OUTBOX_REPORT_LOST: 'warn',
  OUTBOX_SERVER_UNLISTED: 'warn',
  BACKOFF_FAILED: 'warn',
  ERROR_HOOK_THREW: 'error',
  OUTCOME_SLOT_THREW: 'error',
  LISTENER_SLOT_THREW: 'error',
  TEARDOWN_THREW: 'error',
} as const;

/** The job that a log entry is about, as far as it is known. It never has the arguments, which may be secret. */
export interface LoggedJob {
  readonly id: number;
  /** `host:port` or `unix:/path` */
  readonly server: string;
  readonly tube?: string;
  readonly name?: string;
  /** 1 for the first. */
  readonly attempt?: number;
}

/** What the `log` option gets. A field that is not known is left out. */
export interface LogEntry {
  readonly level: 'info' | 'warn' | 'error';
  /** What happened, such as 'JOB_FAILED'. A code stays the same in later releases, which may add others. */
  readonly code: string;
  /** One line for people, of at most 2000 characters. Its wording may change. */
  readonly message: string;
  /** `host:port` or `unix:/path` */
  readonly server?: string;
  readonly job?: LoggedJob;
  /** A copy of what was thrown, with only its name, message, code and stack. */
  readonly error?: unknown;
}

/** What goes with a message. `server` defaults to the job's, and `job` may be a whole job. */
export interface LogDetails {
  readonly code: keyof typeof LOG_LEVELS;
  readonly server?: string | undefined;
  readonly job?: LoggedJob | undefined;
  readonly error?: unknown;
}

/** It never throws. */
export type Log = (message: string, details: LogDetails) => void;
