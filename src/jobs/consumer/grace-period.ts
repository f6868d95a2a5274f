import { firstValueFrom, ReplaySubject } from 'rxjs';
import { clearTimeout, setTimeout } from '../../common/real-time.js';

/** The time that a stopping consumer gives its running jobs. Each `stop` has its own, and the first to end counts. */
export class GracePeriod {
  readonly #over = new ReplaySubject<void>(1);

  /** Resolves once `work` has, or after `ms`, or when the time of another call is up. */
  async waitFor(work: Promise<void>, ms: number): Promise<void> {
    const deadline = setTimeout(() => this.#over.next(), ms);
    await Promise.race([work, firstValueFrom(this.#over)]);
    clearTimeout(deadline);
  }
}
