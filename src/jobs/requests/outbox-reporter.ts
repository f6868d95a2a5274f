import type { LoggedJob } from '../../common/log-entry.js';
import { messageOf } from '../errors.js';
import type { ReplyAddress } from '../format/headers.js';
import { failureContent, type ReportContent } from '../format/report.js';
import { putEnding } from './put-ending.js';
import type { Reporter, ReporterOwner } from './reporter.js';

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
