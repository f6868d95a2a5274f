import { Observable } from 'rxjs';
import { performance } from '../../common/real-time.js';
import { JobTimeoutError, type Outcome, type ProcessSpan, ShutdownError, tracing } from '../model/index.js';
import type { HeldJob, Settlement } from './held-job.js';
import { type Policy, settleFailure } from './retry-policy.js';
import { type Ending, Work } from './work.js';

/** What the jobs of a batch share. */
export interface Batch {
  readonly span: () => ProcessSpan | undefined;
  /** Whether the work has given each job a result of its own. One that is the whole batch's is reported to nobody. */
  hasOwnResults: boolean;
}

function outcomeOf<J>(job: J, durationMs: number, ending: Ending, settlement: Settlement): Outcome<J> {
  const error = 'error' in ending ? ending.error : undefined;
  switch (settlement.action) {
    case 'delete':
      return 'error' in ending
        ? { status: 'failed', job, durationMs, error }
        : { status: 'completed', job, durationMs, result: ending.result };
    case 'release':
      return { status: 'retrying', job, durationMs, error, delay: settlement.delay };
    case 'bury':
      return { status: 'failed', job, durationMs, error: 'error' in ending ? error : settlement.reason };
    case 'cancel':
      return { status: 'failed', job, durationMs, error: settlement.reason };
    case 'interrupt':
      return { status: 'interrupted', job, durationMs, error: settlement.reason };
  }
}

/** Settles a job whose work has ended, unless it is settled already. Its report goes first. */
function settle(job: HeldJob, ending: Ending, policy: Policy, batch: Batch | undefined): Settlement {
  const action = job.settlement?.action;
  if (!('error' in ending)) {
    const result = batch && !batch.hasOwnResults ? undefined : ending.result;
    if (action === undefined || action === 'delete') job.reporter?.completed(result);
    if (action === undefined) void job.delete();
  } else if (action === undefined) {
    void settleFailure(job, ending.error, policy);
  } else if (action === 'delete') {
    job.reporter?.failed(ending.error);
  }
  return job.settlement as Settlement;
}

function logOverrun(job: HeldJob, { limitMs }: JobTimeoutError): void {
  const problem = `Job ${job.id}@${job.server} in ${job.tube} completed, but ran past its limit of ${limitMs / 1000} s.`;
  job.log(`${problem} Give it a longer ttr, or call job.touch() as it goes.`, { code: 'JOB_OVERRAN', job });
}

function start(running: Work, job: HeldJob, mayRun: boolean, work: () => unknown): void {
  if (!mayRun) running.end({ result: undefined });
  else if (job.refusal) running.end({ error: job.refusal });
  else running.start(work);
}

/**
 * Runs `work` until it ends or the job aborts, settles the job, and emits the outcome once the server has answered.
 * `onError` hears what the work threw, or its timeout, even where the outcome is 'interrupted'.
 */
export function attempt(
  job: HeldJob,
  work: () => unknown,
  policy: Policy,
  onError?: (error: unknown) => void,
  batch?: Batch,
): Observable<Outcome<HeldJob>> {
  return new Observable((subscriber) => {
    const startedAt = performance.now();
    let ended = false;

    const finish = (ending: Ending): void => {
      ended = true;
      const durationMs = performance.now() - startedAt;
      const settlement = settle(job, ending, policy, batch);
      const { reporter } = job;
      const confirmed = reporter ? settlement.confirmed.finally(() => reporter.confirmed) : settlement.confirmed;

      const emit = (outcome: Outcome<HeldJob>): void => {
        if (job.timeout && outcome.status === 'completed') logOverrun(job, job.timeout);
        if ('error' in ending && settlement.action !== 'interrupt') onError?.(ending.error);
        endSpan?.(outcome, 'error' in ending);
        subscriber.next(outcome);
        subscriber.complete();
      };
      confirmed.then(
        () => emit(outcomeOf(job, durationMs, ending, settlement)),
        (error: unknown) => emit({ status: 'interrupted', job, durationMs, error }),
      );
    };
    const running = new Work([job], (ending) => job.finish(() => finish(ending)));

    // A job that its handler has deleted is done, even if a shutdown cuts the handler short.
    const onAbort = (error: Error): void =>
      running.end(error instanceof JobTimeoutError ? { error } : { result: undefined });

    const mayRun = job.begin(startedAt, onAbort);
    const span = batch ? batch.span() : tracing.tracer?.process([job], false);
    const endSpan = span?.join();
    if (span) span.run(() => start(running, job, mayRun, work));
    else start(running, job, mayRun, work);
    job.watchClock();

    return () => {
      if (!ended) job.interrupt(new ShutdownError('The job was handed back, since its stream was unsubscribed.'));
    };
  });
}
