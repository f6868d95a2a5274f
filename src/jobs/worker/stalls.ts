import { performance, sleep } from '../../common/real-time.js';
import { workerTimings } from '../../common/timings.js';
import { Signal } from '../../signal/index.js';
import { JobBlockedError, JobStalledError } from '../model/index.js';
import { aloneTube, blockedFlag, isFlagUp } from '../protocol/index.js';
import type { JobSource } from './job-source.js';
import type { Limits } from './limits.js';
import type { Reservation } from './reservation.js';
import type { ReserveSettings } from './settings.js';
import { limitMsOf } from './time-limit.js';

// A job has **stalled** when its worker went away without a word. This file decides what becomes of such a job.

type Verdict = 'run' | 'fail' | 'fail for good' | 'bury' | 'bury and kick';

type StallSettings = Pick<ReserveSettings, 'maxStalls' | 'prefetch'>;

/** This is a stored format: `docs/contributing/formats.md` describes it. */
const ALONE_NOTE = '{"version":1}';

/** Where workers prefetch, a job may have got all of its stalls by only waiting in them. */
const mayBeInnocent = ({ hasStalledAlone }: Reservation, { prefetch }: StallSettings): boolean =>
  prefetch !== 0 && !hasStalledAlone;

/**
 * What to do with a job, given how often it has lost its worker. One that has reached `maxStalls` may be what kills
 * them, so it is buried unrun.
 *
 * Each bury allows one more stall, so that a job which is retried runs again. A job that is further past the limit is
 * buried and kicked until a single retry is enough for that.
 */
export function judgeStalls(job: Reservation, settings: StallSettings): Verdict {
  const { stalls, buries, hasBlocked } = job;
  const allowed = settings.maxStalls + buries;
  if (hasBlocked) return stalls === allowed ? 'fail for good' : 'fail';
  if (stalls < allowed || mayBeInnocent(job, settings)) return 'run';
  return stalls === allowed ? 'bury' : 'bury and kick';
}

/** The error that ends the attempt before its work starts, if any. */
export function refusalFor(verdict: Verdict, { stalls, ttr }: Reservation): Error | undefined {
  if (verdict === 'bury') return new JobStalledError(stalls);
  return verdict.startsWith('fail') ? new JobBlockedError(limitMsOf(ttr), verdict === 'fail for good') : undefined;
}

/**
 * Finds out what is known of a job's stalls. `work --processes` may have ended a process because this job blocked it.
 * Only a job's holder can settle it, so that process could not fail the attempt, and its parent has raised a flag.
 */
export async function lookIntoStalls(job: Reservation): Promise<void> {
  const { connection } = job.holder;
  const looks = Promise.all([isFlagUp(connection, blockedFlag(job)), connection.peekReady(aloneTube(job.id))]);
  connection.leaveTube();
  const [isUp, note] = await looks;
  [job.hasBlocked, job.hasStalledAlone, job.aloneNoteId] = [isUp, note !== undefined, note?.id];
}

/** Stores that the job is about to run alone, for the next worker to find if this one dies. Undefined if that fails. */
async function putAloneNote({ id, holder: { connection } }: Reservation): Promise<number | undefined> {
  const stored = connection.put({ tube: aloneTube(id), pri: 0, delay: 0, ttr: 1, body: ALONE_NOTE });
  connection.leaveTube();
  return stored.catch(() => undefined);
}

/** A suspect can die while it waits for the worker to empty, so it gets a second run alone. */
const RUNS_ALONE = 2;
const LONGEST_LOOK_MS = 20;

/**
 * When a job kills its worker, every job of that worker counts a stall, and nothing says which was at fault. So a job
 * that is close to being buried for its stalls is a suspect, and runs alone. A healthy one then ends, and only the
 * killer stalls again.
 */
export class Quarantine {
  /** From the arrival of a suspect until the worker has it no more, nothing else is reserved. */
  suspect: Reservation | undefined;
  /** The suspect's source, once the suspect may start. */
  cleared: JobSource | undefined;
  /** The worker has the suspect no more. */
  readonly lifted = new Signal();
  readonly #settings: StallSettings;
  readonly #places: Limits;
  readonly #sources: () => readonly JobSource[];
  #handingBack = 0;
  /** When the last job came that is no suspect, by `performance.now()`. */
  #lastOtherAt = -Infinity;

  constructor(settings: StallSettings, places: Limits, sources: () => readonly JobSource[]) {
    this.#settings = settings;
    this.#places = places;
    this.#sources = sources;
  }

  /** A job has come. Returns false if it may go on now. If not, it is handed back, or `source` gets it later. */
  intercepts(job: Reservation, source: JobSource): boolean {
    if (this.suspect) this.#handBack(job);
    else if (this.#isSuspect(job)) void this.#clearFor(job, source);
    else this.#lastOtherAt = job.since;
    return this.suspect !== undefined;
  }

  /** The worker has a job no more. */
  forget(job: Reservation): void {
    const { aloneNoteId, holder } = job;
    // A note stays only for a run alone that has had no ending, be that this one or an earlier one.
    const isOpen = job.startedAt === undefined ? job.hasStalledAlone : job.lost;
    if (aloneNoteId !== undefined && !isOpen) holder.connection.delete(aloneNoteId).catch(() => false);
    if (job !== this.suspect) return;
    this.suspect = this.cleared = undefined;
    this.lifted.emit();
  }

  /** One that is to fail without being run is none. */
  #isSuspect(job: Reservation): boolean {
    const runsLeft = this.#settings.maxStalls + job.buries - job.stalls;
    return job.stalls > 0 && runsLeft <= RUNS_ALONE && judgeStalls(job, this.#settings) === 'run';
  }

  async #clearFor(suspect: Reservation, source: JobSource): Promise<void> {
    this.suspect = suspect;
    for (const job of this.#sources().flatMap((each) => each.takeWaiting())) this.#handBack(job);
    const giveUpAt = this.#lastOtherAt + workerTimings.aloneWaitMs;
    const isBusy = (): boolean =>
      this.#handingBack > 0 || !this.#places.isEmpty || this.#sources().some(({ expectsJobs }) => expectsJobs);
    let ms = 1;
    do {
      await sleep((ms = Math.min(LONGEST_LOOK_MS, ms * 2)));
      if (this.suspect !== suspect) return;
      suspect.keepAlive();
    } while (isBusy() && !source.stopped && performance.now() < giveUpAt);
    if (mayBeInnocent(suspect, this.#settings) && !source.stopped) {
      suspect.aloneNoteId = await putAloneNote(suspect);
      // With no note, a killer would run for ever.
      suspect.hasStalledAlone = suspect.aloneNoteId === undefined;
      if (this.suspect !== suspect) return;
    }
    this.cleared = source;
    source.keep(suspect);
  }

  #handBack(job: Reservation): void {
    this.#handingBack++;
    void job.tryHandBack().then(() => this.#handingBack--);
  }
}
