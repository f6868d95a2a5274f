import type { Connection } from '../../beanstalk/connection.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { messageOf } from '../errors.js';
import { isForOutbox, readHeaders, type ReplyAddress } from '../format/headers.js';
import { failureContent, type ReportContent, writeReport } from '../format/report.js';
import type { Codec } from '../types.js';
import { nextRunId, type Reporter, type ReporterOwner } from './reporter.js';

function putEnding(connection: Connection, { tube, request }: ReplyAddress, content: ReportContent): Promise<number> {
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

/** Where to report the ending of a stored job, if it came from an outbox. A relay kicks each job that it sends. */
export async function outboxOf(connection: Connection, job: Stats, codec: Codec): Promise<ReplyAddress | undefined> {
  const stored = job.number('kicks') > 0 ? await connection.peek(job.number('id')) : undefined;
  try {
    const reply = stored && readHeaders(codec.decode(stored.body).headers)?.reply;
    return reply && isForOutbox(reply) ? reply : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Says that a job is being deleted unfinished, which its outbox would otherwise take for completed. A draining server
 * refuses the report, and that must not keep an operator from emptying it.
 */
export async function reportRemoval(connection: Connection, outbox: ReplyAddress | undefined): Promise<void> {
  if (outbox) await putEnding(connection, outbox, { kind: 'cancelled' }).catch(() => undefined);
}
