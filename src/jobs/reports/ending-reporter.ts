import type { Connection } from '../../beanstalk/connection.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import type { LoggedJob } from '../../common/log-entry.js';
import { type Codec, messageOf } from '../model/index.js';
import { isForOutbox, OUTBOX_PREFIX, readHeaders, type ReplyAddress, tryDecode } from '../protocol/index.js';
import { failureContent, type ReportContent } from './report.js';
import { putEnding, type Reporter, type ReporterOwner } from './reporter.js';

const MAX_REASON = 300;

/**
 * Tells an outbox how its job ended, in one report. The result of a stream is its last value. The report is put even
 * if no relay is running, and waits for one.
 */
export class OutboxReporter implements Reporter {
  confirmed: Promise<unknown> = Promise.resolve();
  readonly allowsRetry = true;
  readonly needsOnlyResult = true;
  readonly #owner: ReporterOwner;
  readonly #reply: ReplyAddress;
  readonly #job: LoggedJob;
  #ended = false;
  #handlerResult: unknown;

  constructor(owner: ReporterOwner, reply: ReplyAddress, job: LoggedJob) {
    this.#owner = owner;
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
      this.#owner.completions.add(this.#reply, (error) => this.#logLoss(error));
      this.close();
      return;
    }
    try {
      this.#end({ kind: 'result', value: result });
    } catch (error) {
      // The work is done all the same, and must not be repeated.
      this.#owner.log(`The outbox cannot keep the result of job ${this.#job.id}. ${messageOf(error)}`, {
        code: 'OUTBOX_RESULT_DROPPED',
        job: this.#job,
        error,
      });
      this.#end({ kind: 'end', dropped: messageOf(error).slice(0, MAX_REASON) });
    }
  }

  failed(error: unknown): void {
    this.#end(failureContent(error, this.#owner.connection.maxJobSize));
  }

  cancelled(): void {
    this.#end({ kind: 'cancelled' });
  }

  close(): void {
    this.#ended = true;
  }

  #logLoss(error: unknown): void {
    this.#owner.log(`Cannot tell the outbox how job ${this.#job.id} ended: ${messageOf(error)}`, {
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
      this.confirmed = putEnding(this.#owner.connection, this.#reply, content).catch(logLoss);
    } catch (error) {
      if (content.kind === 'result') throw error;
      logLoss(error);
    }
    this.close();
  }
}

/**
 * For a job that is about to be deleted unfinished, of which an outbox would not know the ending. If it may have an
 * outbox, this resolves to a function that tells the outbox. That function never rejects: a draining server refuses the
 * report, and an operator must still be able to empty it.
 */
export async function prepareRemovalReport(
  connection: Connection,
  job: Stats,
  codec: Codec,
): Promise<(() => Promise<unknown>) | undefined> {
  const report = (replies: readonly ReplyAddress[], content: ReportContent): (() => Promise<unknown>) | undefined =>
    replies.length === 0
      ? undefined
      : () => Promise.allSettled(replies.map(async (reply) => putEnding(connection, reply, content)));
  // A relay kicks each job that it sends.
  if (job.number('kicks') === 0) return undefined;
  const id = job.number('id');
  const stored = await connection.peek(id);
  const reply = stored && readHeaders(tryDecode(codec, stored.body)?.headers)?.reply;
  if (reply) return report([reply].filter(isForOutbox), { kind: 'cancelled' });
  // With no headers it could be any outbox's. Each one with a running relay has its tube here.
  const isReportTube = (tube: string): boolean =>
    tube.startsWith(OUTBOX_PREFIX) && !tube.includes('.', OUTBOX_PREFIX.length);
  const replies = (await connection.listTubes()).filter(isReportTube).map((tube) => ({ tube, request: 0 }));
  return report(replies, { kind: 'cancelled', job: id });
}
