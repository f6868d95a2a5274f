import type { Connection } from '../../beanstalk/connection.js';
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
import { putEnding, type ReportChannel, type Reporter } from './report-channel.js';
import { failureContent, FIRST_TOKEN, type ReportContent } from './report.js';

const MAX_REASON = 300;

/**
 * Tells a listener how its job ended, in one report. The result of a stream is its last value. The report is put even
 * if nobody listens just now, and waits for the listener.
 */
export class EndingReporter implements Reporter {
  confirmed: Promise<unknown> = Promise.resolve();
  readonly allowsRetry = true;
  readonly needsOnlyResult = true;
  readonly #channel: ReportChannel;
  readonly #reply: ReplyAddress;
  readonly #job: LoggedJob;
  #ended = false;
  #handlerResult: unknown;

  constructor(channel: ReportChannel, reply: ReplyAddress, job: LoggedJob) {
    this.#channel = channel;
    this.#reply = reply;
    this.#job = job;
  }

  onResult(result: unknown): void {
    this.#handlerResult = result;
  }

  onStream(): void {
    this.#handlerResult = undefined;
  }

  onValue(value: unknown): undefined {
    this.#handlerResult = value;
  }

  completed(result: unknown = this.#handlerResult): void {
    if (result === undefined && !this.#ended) {
      this.#channel.addCompleted(this.#reply, (error) => this.#logLoss(error));
      this.close();
      return;
    }
    try {
      this.#end({ kind: 'result', value: result });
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
    this.#end(failureContent(error, this.#channel.connection.maxJobSize));
  }

  /** The listener is to send the job again in `delay` seconds. Returns false if it is too late to say so. */
  later(delay: number, attempts: number): boolean {
    if (this.#ended) return false;
    this.#end({ kind: 'later', delay, attempts });
    return true;
  }

  cancelled(): void {
    this.#end({ kind: 'cancelled' });
  }

  close(): void {
    this.#ended = true;
  }

  #logLoss(error: unknown): void {
    this.#channel.log(`Cannot tell the outbox how job ${this.#job.id} ended: ${messageOf(error)}`, {
      code: 'OUTBOX_REPORT_LOST',
      job: this.#job,
      error,
    });
  }

  /** Throws only for a result that cannot be sent. */
  #end(content: ReportContent): void {
    if (this.#ended) return;
    const logLoss = (error: unknown): void => this.#logLoss(error);
    try {
      this.confirmed = putEnding(this.#channel.connection, this.#reply, content).catch(logLoss);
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
      : () => Promise.allSettled(replies.map(async (reply) => putEnding(connection, reply, content)));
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
  await putEnding(connection, reply, { kind: 'retry' });
  return true;
}
