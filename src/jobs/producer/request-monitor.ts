import { isServerError } from '../../beanstalk/errors.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { clearInterval, performance, setInterval } from '../../common/real-time.js';
import { connectionTimings, requestTimings } from '../../common/timings.js';
import { JobFailedError, NoAnswerError, type Receipt, UnreachableError } from '../model/index.js';
import { type Connector, findJob, identityOf, jobsIn } from '../protocol/index.js';
import type { OpenRequest } from './open-request.js';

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

function troubleOf(job: Stats | undefined, hadValues: boolean): Trouble | undefined {
  const state = job?.text('state') ?? 'gone';
  if (state === 'gone' || state === 'buried') return state;
  return hadValues && state !== 'reserved' ? 'interrupted' : undefined;
}

/**
 * Fails the requests whose jobs on one server will never answer. A job's last report is put before the job is deleted,
 * so a missing job counts only at a second look, and once the reports from before the first have been read.
 *
 * It keeps the process alive while it has a request.
 */
export class JobMonitor {
  readonly #server: Connector;
  readonly #replyTube: string;
  readonly #watched = new Map<OpenRequest, Watched>();
  #timer: NodeJS.Timeout | undefined;
  #looking = false;
  /** When the first of the looks that have failed in a row began. */
  #unreachableSince: number | undefined;

  constructor(server: Connector, replyTube: string) {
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
    const replies = results.some(({ trouble }) => trouble) ? await connection.statsTube(this.#replyTube) : undefined;

    for (const { request, watched, trouble } of results) {
      watched.doubt = trouble && (watched.doubt ?? { looks: 0, reports: replies?.number('total-jobs') ?? 0 });
      if (!trouble || !watched.doubt || ++watched.doubt.looks < 2) continue;
      const read = jobsIn(replies) === 0 || (replies?.number('cmd-delete') ?? 0) >= watched.doubt.reports;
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
