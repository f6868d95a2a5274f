import type { Observer } from 'rxjs';
import { isServerError } from '../../beanstalk/errors.js';
import { clearInterval, performance, setInterval } from '../../common/real-time.js';
import { connectionTimings, requestTimings } from '../../common/timings.js';
import { JobCancelledError, JobFailedError, NoAnswerError, type Receipt, UnreachableError } from '../model/index.js';
import { findJob, identityOf, jobsIn, type JobView, type Server, viewTube } from '../protocol/index.js';
import type { Report } from '../reports/index.js';

/** One subscription to a request. It turns reports into values, each once and in order, and then into an end. */
export class OpenRequest {
  /** Whether the job is known to have ended, so that there is nothing to cancel. */
  jobEnded = false;
  /** Where its job is, once that is known. A slow server may have stored a copy, whose reports do not count. */
  server: string | undefined;
  readonly #observer: Observer<unknown>;
  /** The run whose values have been emitted, and how many. */
  #run: string | undefined;
  #count = 0;

  constructor(observer: Observer<unknown>) {
    this.#observer = observer;
  }

  get hasValues(): boolean {
    return this.#count > 0;
  }

  receive(report: Report, server: string): void {
    if (server !== (this.server ?? server)) return;
    if (report.kind === 'failed' || report.kind === 'cancelled') {
      this.jobEnded = true;
      this.fail('error' in report ? new JobFailedError(report.error.message, report.error) : new JobCancelledError());
    } else if (report.run !== (this.#run ?? report.run)) {
      this.interrupted();
    } else if (report.index > this.#count) {
      this.fail(new NoAnswerError("Some of the job's values were lost on their way from the worker."));
    } else if (report.index === this.#count) {
      // A lower index is a report that came again, since its delete did not arrive.
      this.#emit(report);
    }
  }

  /** Another run would send the same values again. */
  interrupted(): void {
    this.fail(new NoAnswerError('The job was interrupted after it had sent values.'));
  }

  fail(error: unknown): void {
    this.#observer.error(error);
  }

  #emit(report: Report): void {
    this.#run = report.run;
    this.#count++;
    // Before the value, since a subscriber that wants just one will unsubscribe at once.
    this.jobEnded = report.kind !== 'value';
    if ('value' in report) this.#observer.next(report.value);
    if (this.jobEnded) this.#observer.complete();
  }
}

/** Of more jobs than this, each look takes those that have waited longest for one. */
const MAX_JOBS_A_LOOK = 1000;
/** After this many looks a request fails even with reports unread, as when somebody has paused the reply tube. */
const MAX_DOUBTFUL_LOOKS = 15;

type Trouble = 'gone' | 'buried' | 'interrupted';

interface Watched {
  readonly receipt: Receipt;
  /** While its job is in trouble: at how many looks in a row, and how many reports had been put by the first. */
  doubt?: { looks: number; readonly reports: number } | undefined;
}

const ENDINGS = {
  gone: 'is gone without an answer. It was removed, lost with its server, or run by a worker that sends none',
  buried: 'was buried without an answer. "signalstalk failed" may say why',
};

function troubleOf(job: JobView | undefined, hadValues: boolean): Trouble | undefined {
  if (!job) return 'gone';
  if (job.state === 'failed') return 'buried';
  return hadValues && job.state !== 'running' ? 'interrupted' : undefined;
}

/**
 * Fails the requests whose jobs on one server will never answer. A job's last report is put before the job is deleted,
 * so a missing job counts only at a second look, and once the reports from before the first have been read.
 *
 * It keeps the process alive while it has a request.
 */
export class RequestMonitor {
  readonly #server: Server;
  readonly #replyTube: string;
  readonly #watched = new Map<OpenRequest, Watched>();
  #timer: NodeJS.Timeout | undefined;
  #looking = false;
  /** When the first of the looks that have failed in a row began. */
  #unreachableSince: number | undefined;

  constructor(server: Server, replyTube: string) {
    this.#server = server;
    this.#replyTube = replyTube;
  }

  get size(): number {
    return this.#watched.size;
  }

  add(request: OpenRequest, receipt: Receipt): void {
    this.#watched.set(request, { receipt });
    this.#unreachableSince = undefined;
    (this.#timer ??= setInterval(() => void this.#onTimer(), requestTimings.lookEveryMs)).ref();
  }

  /** The timer runs on until its next tick, since a new request usually follows. */
  remove(request: OpenRequest): void {
    this.#watched.delete(request);
    if (this.size === 0) this.#timer?.unref();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  async #onTimer(): Promise<void> {
    if (this.size === 0) this.stop();
    if (this.size === 0 || this.#looking) return;
    const startedAt = performance.now();
    this.#looking = true;
    try {
      await this.#look();
      this.#unreachableSince = undefined;
    } catch (error) {
      // One failure is not enough: the connection may only have been stale.
      const since = this.#unreachableSince;
      this.#unreachableSince ??= startedAt;
      if (since === undefined || performance.now() - since < connectionTimings.silenceMs) return;
      const failure = isServerError(error) ? new UnreachableError([error]) : error;
      for (const request of [...this.#watched.keys()]) request.fail(failure);
    } finally {
      this.#looking = false;
    }
  }

  async #look(): Promise<void> {
    const connection = this.#server.connection();
    const looks = [...this.#watched].slice(0, MAX_JOBS_A_LOOK).map(async ([request, watched]) => {
      this.#watched.delete(request);
      this.#watched.set(request, watched);
      const { hasValues } = request;
      return {
        request,
        watched,
        trouble: troubleOf(await findJob(connection, identityOf(watched.receipt)), hasValues),
      };
    });
    const results = await Promise.all(looks);
    const replies = results.some(({ trouble }) => trouble) ? await viewTube(connection, this.#replyTube) : undefined;

    for (const { request, watched, trouble } of results) {
      watched.doubt = trouble && (watched.doubt ?? { looks: 0, reports: replies?.added ?? 0 });
      if (!trouble || !watched.doubt || ++watched.doubt.looks < 2) continue;
      const read = !replies || jobsIn(replies) === 0 || replies.deleted >= watched.doubt.reports;
      if (read || watched.doubt.looks >= MAX_DOUBTFUL_LOOKS) giveUp(request, watched.receipt, trouble);
    }
  }
}

function giveUp(request: OpenRequest, { id, server }: Receipt, trouble: Trouble): void {
  if (trouble === 'interrupted') {
    request.interrupted();
  } else {
    request.jobEnded = true;
    const message = `Job ${id}@${server} ${ENDINGS[trouble]}.`;
    request.fail(trouble === 'buried' ? new JobFailedError(message) : new NoAnswerError(message));
  }
}
