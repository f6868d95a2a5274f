import type { Connection } from '../../beanstalk/connection.js';
import type { Log } from '../../common/log-entry.js';
import { setImmediate } from '../../common/real-time.js';
import { Signal } from '../../signal/index.js';
import type { ReplyAddress } from '../model/index.js';
import type { ReplySweeper } from './reply-sweeper.js';
import { nextRunId, type ReportContent, writeReport } from './report.js';

/** The most jobs that share a report. */
const MAX_JOBS = 64;

/** Puts the reports for one run of a job in the job's reply tube. After the first ending it says no more. */
export interface Reporter {
  /** Resolves once the reports so far are stored, or else given up. It never rejects. */
  readonly confirmed: Promise<unknown>;
  /** Whether another attempt could still answer. */
  readonly allowsRetry: boolean;
  /** Whether the caller has been sent the whole stream, so that it is too late to cancel the job. */
  readonly hasAnswered?: boolean;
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
  /** The attempt has ended, and the job is about to be released for another. */
  retrying?(failure?: { readonly error: unknown }): void;
  /** The job is about to be settled, so no later value counts. */
  stopProgress?(): void;
  /** Says nothing more. */
  close(): void;
}

/** Puts a report for a listener that keeps its job's ending. A worker gives the `attempts` that the job has had. */
export function putKept(
  connection: Connection,
  { tube, request }: ReplyAddress,
  content: ReportContent,
  attempts?: number,
): Promise<number> {
  return connection.put(writeReport(tube, { request, run: nextRunId(), index: 0, attempts, at: Date.now() }, content));
}

/**
 * Where the reporters of one connection's jobs put their reports. Those go on that connection, so that they reach the
 * server before their job's delete does.
 *
 * A report costs the server three commands. So the jobs that complete at their first attempt and with no result, in one
 * turn of the event loop, share one. Their deletes follow it in the same write, so a worker that dies first leaves the
 * jobs to run again.
 */
export class ReportChannel {
  /** A request is under way on this connection. */
  readonly requestActive = new Signal();
  #first: { readonly reply: ReplyAddress; readonly onLoss: (error: unknown) => void } | undefined;
  #also: number[] = [];
  #followers: (() => void)[] = [];

  constructor(
    readonly connection: Connection,
    readonly sweeper: ReplySweeper,
    readonly log: Log,
  ) {}

  /** Adds a job to the shared report. `onLoss` is called for one job of a report that the server does not take. */
  addCompleted(reply: ReplyAddress, onLoss: (error: unknown) => void): void {
    if (this.#first?.reply.tube === reply.tube && this.#also.length < MAX_JOBS) {
      this.#also.push(reply.request);
      return;
    }
    this.flush();
    this.#first = { reply, onLoss };
    setImmediate(() => this.flush());
  }

  /** Deletes a job, behind the report that is being gathered if there is one. */
  delete(id: number): Promise<boolean> {
    if (!this.#first) return this.connection.delete(id);
    return new Promise((resolve) => this.#followers.push(() => resolve(this.connection.delete(id))));
  }

  /** Puts the report now. */
  flush(): void {
    const [first, also, followers] = [this.#first, this.#also, this.#followers];
    if (!first) return;
    [this.#first, this.#also, this.#followers] = [undefined, [], []];
    const put = async (): Promise<number> => putKept(this.connection, first.reply, { kind: 'end', also }, 1);
    put().catch(first.onLoss);
    for (const follow of followers) follow();
    this.connection.flush();
  }
}
