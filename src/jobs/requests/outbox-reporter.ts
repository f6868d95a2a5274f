import type { Connection } from '../../beanstalk/connection.js';
import { messageOf } from '../errors.js';
import type { ReplyAddress } from '../format/headers.js';
import { failureContent, type ReportContent, writeReport } from '../format/report.js';
import { nextRunId, type Reporter, type ReporterOwner } from './reporter.js';

export function putEnding(
  connection: Connection,
  { tube, request }: ReplyAddress,
  content: ReportContent,
): Promise<number> {
  return connection.put(writeReport(tube, { request, run: nextRunId(), index: 0 }, content));
}

/**
 * Tells an outbox how its job ended, in one report. The result of a stream is its last value. The report is put even
 * if no relay is running, and waits for one.
 */
export class OutboxReporter implements Reporter {
  confirmed: Promise<unknown> = Promise.resolve();
  readonly allowsRetry = true;
  readonly #owner: ReporterOwner;
  readonly #reply: ReplyAddress;
  readonly #jobId: number;
  #ended = false;
  #handlerResult: unknown;

  constructor(owner: ReporterOwner, reply: ReplyAddress, jobId: number) {
    this.#owner = owner;
    this.#reply = reply;
    this.#jobId = jobId;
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
    try {
      this.#end({ kind: 'result', value: result });
    } catch (error) {
      // The work is done all the same, and must not be repeated.
      this.#owner.log(`The outbox cannot keep the result of job ${this.#jobId}. ${messageOf(error)}`);
      this.#end({ kind: 'end' });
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

  /** Throws only for a result that cannot be sent. */
  #end(content: ReportContent): void {
    if (this.#ended) return;
    const logLoss = (error: unknown): void =>
      this.#owner.log(`Cannot tell the outbox how job ${this.#jobId} ended: ${messageOf(error)}`);
    try {
      this.confirmed = putEnding(this.#owner.connection, this.#reply, content).catch(logLoss);
    } catch (error) {
      if (content.kind === 'result') throw error;
      logLoss(error);
    }
    this.close();
  }
}
