import { Observable } from 'rxjs';
import { performance } from '../../common/real-time.js';
import {
  type Job,
  JobTimeoutError,
  type Outcome,
  type ProcessSpan,
  ShutdownError,
  type TracedJob,
  tracing,
} from '../model/index.js';
import type { HeldJob, Settlement } from './held-job.js';
import { type Policy, settleFailure } from './retry-policy.js';
import { type Ending, Work } from './work.js';

/** What the jobs of a batch share. */
export interface Batch {
  readonly span: () => ProcessSpan | undefined;
  /** Whether the work has given each job a result of its own. One that is the whole batch's is reported to nobody. */
  hasOwnResults: boolean;
}

function outcomeOf(job: Job, durationMs: number, ending: Ending, settlement: Settlement): Outcome {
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
function settle(held: HeldJob, ending: Ending, policy: Policy, batch: Batch | undefined): Settlement {
  const action = held.settlement?.action;
  if (!('error' in ending)) {
    const result = batch && !batch.hasOwnResults ? undefined : ending.result;
    if (action === undefined || action === 'delete') held.reporter?.completed(result);
    if (action === undefined) void held.delete();
  } else if (action === undefined) {
    void settleFailure(held, ending.error, policy);
  } else if (action === 'delete') {
    held.reporter?.failed(ending.error);
  }
  return held.settlement as Settlement;
}

function logOverrun(held: HeldJob, { limitMs }: JobTimeoutError): void {
  const { id, server, tube } = held.job;
  const problem = `Job ${id}@${server} in ${tube} completed, but ran past its limit of ${limitMs / 1000} s.`;
  held.log(`${problem} Give it a longer ttr, or call job.touch() as it goes.`, { code: 'JOB_OVERRAN' });
}

/** The job as a tracer sees it. */
export const tracedJob = ({ job: { id, server, tube, name, attempt, group }, headers }: HeldJob): TracedJob => ({
  group,
  id,
  server,
  tube,
  name,
  attempt,
  headers,
});

function start(running: Work, held: HeldJob, mayRun: boolean, work: () => unknown): void {
  if (!mayRun) running.end({ result: undefined });
  else if (held.refusal) running.end({ error: held.refusal });
  else running.start(work);
}

/**
 * Runs `work` until it ends or the job aborts, settles the job, and emits the outcome once the server has answered.
 * `onError` hears what the work threw, or its timeout, even where the outcome is 'interrupted'.
 */
export function attempt(
  held: HeldJob,
  work: () => unknown,
  policy: Policy,
  onError?: (error: unknown, held: HeldJob) => void,
  batch?: Batch,
): Observable<Outcome> {
  return new Observable((subscriber) => {
    const startedAt = performance.now();
    let ended = false;

    const finish = (ending: Ending): void => {
      ended = true;
      const durationMs = performance.now() - startedAt;
      const settlement = settle(held, ending, policy, batch);
      const { reporter } = held;
      const confirmed = reporter ? settlement.confirmed.finally(() => reporter.confirmed) : settlement.confirmed;

      const emit = (outcome: Outcome): void => {
        if (held.timeout && outcome.status === 'completed') logOverrun(held, held.timeout);
        if ('error' in ending && settlement.action !== 'interrupt') onError?.(ending.error, held);
        endSpan?.(outcome, 'error' in ending);
        subscriber.next(outcome);
        subscriber.complete();
      };
      const outcome = confirmed.then(
        () => outcomeOf(held.job, durationMs, ending, settlement),
        (error: unknown): Outcome => ({ status: 'interrupted', job: held.job, durationMs, error }),
      );
      // Some settlements take more steps than others, and a later job's outcome must not overtake those.
      const { holder } = held.reservation;
      holder.outcomes = holder.outcomes.then(() => outcome.then(emit));
    };
    const running = new Work([held], (ending) => held.finish(() => finish(ending)));

    // A job that its handler has deleted is done, even if a shutdown cuts the handler short.
    const onAbort = (error: Error): void =>
      running.end(error instanceof JobTimeoutError ? { error } : { result: undefined });

    const mayRun = held.begin(startedAt, onAbort);
    const span = batch ? batch.span() : tracing.tracer?.process([tracedJob(held)], false);
    const endSpan = span?.join();
    if (span) span.run(() => start(running, held, mayRun, work));
    else start(running, held, mayRun, work);
    held.watchClock();

    return () => {
      if (!ended) held.interrupt(new ShutdownError('The job was handed back, since its stream was unsubscribed.'));
    };
  });
}
