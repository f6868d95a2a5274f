import type { Observer } from 'rxjs';
import { JobCancelledError, JobFailedError, NoAnswerError } from '../model/index.js';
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
