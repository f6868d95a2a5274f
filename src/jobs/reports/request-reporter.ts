import type { LoggedJob } from '../../common/log-entry.js';
import { sleep } from '../../common/real-time.js';
import { requestTimings } from '../../common/timings.js';
import { messageOf, type ReplyAddress } from '../model/index.js';
import { jobsIn, viewTube } from '../protocol/index.js';
import type { ReportChannel, Reporter } from './report-channel.js';
import { nextRunId, type ReportContent, reportedError, writeReport } from './report.js';

/** After this many values, a generator waits until the server has them. */
const MAX_UNCONFIRMED = 64;
/** With this much unread, a generator waits for its caller. An Observable cannot, and fails at twice as much. */
const MAX_UNREAD_BYTES = 32 * 2 ** 20;
/** What the server takes for a job beside its body. */
const JOB_BYTES = 256;
/** How many reports are left for a caller that is not listening, in case it is only reconnecting. */
const MAX_UNWATCHED = 1000;
const LOOK_MS = 20;

function tooSlow(): Error {
  const message = 'The caller reads the values too slowly. Send fewer, or store them and send where they are.';
  return Object.assign(new Error(message), { code: 'CALLER_TOO_SLOW' });
}

/** Tells a request's producer each value that one run of its job gives, and how the run ends. */
export class RequestReporter implements Reporter {
  confirmed: Promise<unknown> = Promise.resolve();
  hasAnswered = false;
  readonly #channel: ReportChannel;
  readonly #reply: ReplyAddress;
  readonly #job: LoggedJob;
  readonly #onProgress: () => void;
  readonly #run = nextRunId();
  #ended = false;
  /** The caller's tube at the last look: whether it listened, and how many reports it had yet to read. */
  #isWatched = true;
  #unread = 0;
  /** How many reports this run has put, with their bytes, and how many of them that look came after. */
  #puts = 0;
  #bytes = 0;
  #putsSeen = 0;
  #isLooking = false;
  #waitedMs = 0;
  #isStream = false;
  #canWait = false;
  #values = 0;
  #lossLogged = false;
  #handlerResult: unknown;

  /** `onProgress` is called for each value that a caller is there to get. */
  constructor(channel: ReportChannel, reply: ReplyAddress, job: LoggedJob, onProgress: () => void) {
    this.#channel = channel;
    this.#reply = reply;
    this.#job = job;
    this.#onProgress = onProgress;
    channel.requestActive.emit();
  }

  /** After a value another attempt could not answer, since that value would arrive twice. */
  get allowsRetry(): boolean {
    return !this.#isWatched || (!this.#ended && this.#values === 0);
  }

  onResult(result: unknown): void {
    this.#noteCall(false);
    this.#handlerResult = result;
  }

  onStream(canWait: boolean): void {
    this.#noteCall(true);
    this.#canWait = canWait;
  }

  onValue(value: unknown): Promise<unknown> | undefined {
    if (!this.#canWait && this.#isWatched && this.#unreadBytes > 2 * MAX_UNREAD_BYTES) throw tooSlow();
    this.#sendValue('value', value);
    // A stream with no end must still time out once its caller has died.
    if (this.#isWatched) this.#onProgress();
    // The handler may go on computing for a long time before the event loop turns.
    this.#channel.connection.flush();
    const isDue = ++this.#values % MAX_UNCONFIRMED === 0 || this.#isBehind;
    return isDue && this.#canWait ? this.#waitForCaller() : undefined;
  }

  onStreamEnd(): void {
    this.hasAnswered = this.#values > 0;
  }

  completed(result: unknown = this.#handlerResult): void {
    try {
      if (this.#isStream) this.#send({ kind: 'end' });
      else this.#sendValue('result', result);
    } catch {
      // The request has been told. The job's work is done all the same, and must not be repeated.
    }
    this.close();
  }

  failed(error: unknown): void {
    this.#end({ kind: 'failed', error: reportedError(error, this.#channel.connection.maxJobSize) });
  }

  cancelled(): void {
    this.#end({ kind: 'cancelled' });
  }

  close(): void {
    this.#ended = true;
  }

  /** The tube is shared by all of the caller's requests. Their reports are taken to be as large as this run's. */
  get #unreadBytes(): number {
    return (this.#unread + this.#puts - this.#putsSeen) * (this.#bytes / Math.max(1, this.#puts));
  }

  get #isBehind(): boolean {
    return this.#isWatched && this.#unreadBytes > MAX_UNREAD_BYTES;
  }

  /** The job keeps its place meanwhile, so the time is limited. */
  async #waitForCaller(): Promise<void> {
    await this.confirmed;
    while (this.#isBehind && !this.#ended) {
      if ((this.#waitedMs += LOOK_MS) > requestTimings.holdBackMs) throw tooSlow();
      await sleep(LOOK_MS);
      await this.#look();
    }
  }

  /** A middleware may call the handler more than once. */
  #noteCall(isStream: boolean): void {
    this.#isStream = isStream;
    if (this.#values > 0) this.failed(new Error('The handler was run again after it had sent values.'));
  }

  #end(content: ReportContent): void {
    try {
      this.#send(content);
    } catch (error) {
      this.#logLoss(error);
    }
    this.close();
  }

  #sendValue(kind: 'value' | 'result', value: unknown): void {
    try {
      this.#send({ kind, value });
    } catch (cause) {
      const { code } = Object(cause) as { code?: unknown };
      const error = Object.assign(new Error(`The handler's value cannot be sent. ${messageOf(cause)}`, { cause }), {
        code,
      });
      this.failed(error);
      throw error;
    }
  }

  #send(content: ReportContent): void {
    if (this.#ended) return;
    if (!this.#isWatched && (this.#unread > MAX_UNWATCHED || this.#unreadBytes > MAX_UNREAD_BYTES)) {
      // A caller that was only cut off must get a report again, which shows it that it has missed some.
      if (!this.#isLooking) this.confirmed = this.#look();
      return;
    }
    const { tube, request } = this.#reply;
    const report = writeReport(tube, { request, run: this.#run, index: this.#values }, content);
    const put = this.#channel.connection.put(report);
    this.#puts++;
    this.#bytes += report.body.length + JOB_BYTES;
    this.#channel.sweeper.wrote(tube);
    this.#channel.requestActive.emit();
    // Asking first would cost each request a round trip. So the report is put at once, and swept if nobody listens.
    this.confirmed = Promise.all([put, this.#look()]).catch((error: unknown) => this.#logLoss(error));
  }

  /** Asks about the caller's tube. A failure of the connection is dealt with elsewhere. */
  async #look(): Promise<void> {
    const [{ connection, sweeper }, { tube }, puts] = [this.#channel, this.#reply, this.#puts];
    this.#isLooking = true;
    const replies = await viewTube(connection, tube).catch(() => undefined);
    this.#isLooking = false;
    if (!replies) return;
    [this.#isWatched, this.#unread, this.#putsSeen] = [replies.watchers > 0, jobsIn(replies), puts];
    if (!this.#isWatched) sweeper.noteUnwatched();
  }

  /** The producer notices the loss by itself, and fails the request. */
  #logLoss(error: unknown): void {
    if (!this.#lossLogged) {
      this.#channel.log(`Cannot answer the request of job ${this.#job.id}: ${messageOf(error)}`, {
        code: 'REQUEST_NOT_ANSWERED',
        job: this.#job,
        error,
      });
    }
    this.#lossLogged = true;
  }
}
