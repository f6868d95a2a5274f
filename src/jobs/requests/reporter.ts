import type { Connection } from '../../beanstalk/connection.js';
import type { Log } from '../log.js';
import type { CompletionBatch } from './completion-batch.js';
import type { ReplySweeper } from './reply-sweeper.js';

/** The connection that holds the job. Reports go on it, so they reach the server before the job's delete does. */
export interface ReporterOwner {
  readonly connection: Connection;
  readonly log: Log;
  readonly sweeper: ReplySweeper;
  readonly completions: CompletionBatch;
  /** A request is under way on this connection. */
  noteRequest(): void;
}

/** Puts the reports for one run of a job in the job's reply tube. After the first ending it says no more. */
export interface Reporter {
  /** Resolves once the reports so far are stored, or else given up. It never rejects. */
  readonly confirmed: Promise<unknown>;
  /** Whether another attempt could still answer. */
  readonly allowsRetry: boolean;
  /** Whether the caller has been sent the whole stream, so that it is too late to cancel the job. */
  readonly hasAnswered?: boolean;
  /** Whether it can do with the result of the whole work, unless a middleware drops that. */
  readonly needsOnlyResult?: boolean;
  /** The handler gave one result. It is sent only if the rest of the job's work succeeds too. */
  onResult(result: unknown): void;
  /** The handler gave a stream, which can wait between its values or not. */
  onStream(canWait: boolean): void;
  onStreamEnd?(): void;
  /** Takes a value of the stream, or throws if it cannot be sent. The stream should wait for a promise, if it can. */
  onValue(value: unknown): Promise<unknown> | undefined;
  /** `result` is that of the whole work, which a middleware may have changed or left out. */
  completed(result?: unknown): void;
  failed(error: unknown): void;
  cancelled(): void;
  /** Says nothing more. */
  close(): void;
}
