import type { Connection } from '../../beanstalk/connection.js';
import { isServerError } from '../../beanstalk/errors.js';
import type { LoggedJob } from '../../common/log-entry.js';
import { type Codec, messageOf, type ReplyAddress } from '../model/index.js';
import {
  type JobView,
  keepsEnding,
  KEPT_REPORTS_PREFIX,
  readHeaders,
  tryDecode,
  tubesUnder,
} from '../protocol/index.js';
import { ProgressSender } from './progress-sender.js';
import { putKept, type ReportChannel, type Reporter } from './report-channel.js';
import { FIRST_TOKEN, type ReportContent, reportedError } from './report.js';

const MAX_REASON = 300;

/**
 * Tells a listener how an attempt at its job ended, and how far a stream has come. The result of a stream is its last
 * value. The reports are put even if nobody listens just now, and wait for the listener.
 */
export class EndingReporter implements Reporter {
  confirmed: Promise<unknown> = Promise.resolve();
  readonly allowsRetry = true;
  readonly #channel: ReportChannel;
  readonly #reply: ReplyAddress;
  readonly #job: LoggedJob;
  readonly #onProgress: () => void;
  #ended = false;
  #handlerResult: unknown;
  #progress: ProgressSender | undefined;
  #isDropLogged = false;

  constructor(channel: ReportChannel, reply: ReplyAddress, job: LoggedJob, onProgress = (): void => undefined) {
    this.#onProgress = onProgress;
    this.#channel = channel;
    this.#reply = reply;
    this.#job = job;
  }

  onResult(result: unknown): void {
    this.#handlerResult = result;
  }

  onStream(): void {
    this.#handlerResult = undefined;
    if (!this.#ended) this.#progress ??= new ProgressSender(this.#channel.connection, (each) => this.#putValue(each));
  }

  onValue(value: unknown): Promise<void> | undefined {
    this.#handlerResult = value;
    this.#onProgress();
    return this.#progress?.offer(value);
  }

  stopProgress(): void {
    this.#progress?.stop();
  }

  /** The retry itself does not depend on this report, so its loss is not logged. */
  retrying(failure?: { readonly error: unknown }): void {
    const { connection } = this.#channel;
    const put = async (): Promise<number> => {
      const error = failure && reportedError(failure.error, connection.maxJobSize);
      return putKept(connection, this.#reply, { kind: 'attempt', error }, this.#job.attempt);
    };
    if (!this.#ended) put().catch(() => undefined);
  }

  completed(result: unknown = this.#handlerResult): void {
    this.stopProgress();
    if (result === undefined && !this.#ended && this.#job.attempt === 1) {
      this.#channel.addCompleted(this.#reply, (error) => this.#logLoss(error));
      this.close();
      return;
    }
    try {
      this.#end(result === undefined ? { kind: 'end' } : { kind: 'result', value: result });
    } catch (error) {
      // The work is done all the same, and must not be repeated.
      this.#channel.log(`The outbox cannot keep the result of job ${this.#job.id}. ${messageOf(error)}`, {
        code: 'OUTBOX_RESULT_DROPPED',
        job: this.#job,
        error,
      });
      this.#end({ kind: 'end', dropped: messageOf(error).slice(0, MAX_REASON) });
    }
  }

  failed(error: unknown): void {
    this.#end({ kind: 'failed', error: reportedError(error, this.#channel.connection.maxJobSize) });
  }

  /** The listener is to send the job again in `delay` seconds. Returns false if it is too late to say so. */
  later(delay: number, attempts: number): boolean {
    if (this.#ended) return false;
    this.#end({ kind: 'later', delay }, attempts);
    return true;
  }

  cancelled(): void {
    this.#end({ kind: 'cancelled' });
  }

  close(): void {
    this.#ended = true;
    this.stopProgress();
  }

  async #putValue(value: unknown): Promise<number | undefined> {
    if (this.#ended) return undefined;
    try {
      return await putKept(this.#channel.connection, this.#reply, { kind: 'value', value });
    } catch (error) {
      if (this.#isDropLogged || isServerError(error)) return undefined;
      this.#isDropLogged = true;
      const message = `The outbox cannot keep the progress of job ${this.#job.id}. ${messageOf(error)}`;
      this.#channel.log(message, { code: 'OUTBOX_PROGRESS_DROPPED', job: this.#job, error });
      return undefined;
    }
  }

  #logLoss(error: unknown): void {
    this.#channel.log(`Cannot tell the outbox how job ${this.#job.id} ended: ${messageOf(error)}`, {
      code: 'OUTBOX_REPORT_LOST',
      job: this.#job,
      error,
    });
  }

  /** Throws only for a result that cannot be sent. */
  #end(content: ReportContent, attempts = this.#job.attempt): void {
    if (this.#ended) return;
    this.stopProgress();
    const logLoss = (error: unknown): void => this.#logLoss(error);
    try {
      this.confirmed = putKept(this.#channel.connection, this.#reply, content, attempts).catch(logLoss);
    } catch (error) {
      if (content.kind === 'result') throw error;
      logLoss(error);
    }
    this.close();
  }
}

/** Where a body says that its job's reports go. */
export const replyIn = (body: Uint8Array, codec: Codec): ReplyAddress | undefined =>
  readHeaders(tryDecode(codec, body)?.headers)?.reply;

/**
 * For a job that is about to be deleted unfinished. If a listener may keep its ending, this resolves to a function that
 * tells the listener. That function never rejects: a draining server refuses the report, and an operator must still be
 * able to empty it.
 */
export async function prepareRemovalReport(
  connection: Connection,
  { id, kicks }: JobView,
  codec: Codec,
): Promise<(() => Promise<unknown>) | undefined> {
  const report = (replies: readonly ReplyAddress[], content: ReportContent): (() => Promise<unknown>) | undefined =>
    replies.length === 0
      ? undefined
      : () => Promise.allSettled(replies.map(async (reply) => putKept(connection, reply, content)));
  // Such a listener has staged and kicked each of its jobs.
  if (kicks === 0) return undefined;
  const stored = await connection.peek(id);
  const reply = stored && replyIn(stored.body, codec);
  if (reply) return report([reply].filter(keepsEnding), { kind: 'cancelled' });
  // With no headers it could be any listener's. Each one that is running has its tube here.
  const tubes = await tubesUnder(connection, KEPT_REPORTS_PREFIX);
  const replies = tubes.filter((tube) => !tube.includes('.', KEPT_REPORTS_PREFIX.length));
  return report(
    replies.map((tube) => ({ tube, request: 0 })),
    { kind: 'cancelled', job: id },
  );
}

/** Asks a failed job's listener to send it again. Resolves to false if it has no listener that can. */
export async function askToSendAgain(connection: Connection, body: Uint8Array, codec: Codec): Promise<boolean> {
  const reply = replyIn(body, codec);
  if (!reply || !keepsEnding(reply) || reply.request < FIRST_TOKEN) return false;
  await putKept(connection, reply, { kind: 'retry' });
  return true;
}
