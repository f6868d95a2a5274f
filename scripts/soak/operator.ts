import { setTimeout as pause } from 'node:timers/promises';
import { Admin, type ClientOptions, UnreachableError } from 'signalstalk/jobs';

/** Retries or removes every failed job, over and over, until it is stopped. */
export class Operator {
  /** The sum of what its calls reported. */
  count = 0;
  #stopped = false;
  readonly #working: Promise<void>;

  constructor(
    readonly action: 'retry' | 'remove',
    options: ClientOptions,
    private readonly mustWait: () => boolean,
    onError: (error: unknown) => void,
  ) {
    this.#working = this.#work(new Admin(options)).catch(onError);
  }

  stop() {
    this.#stopped = true;
    return this.#working;
  }

  async #work(admin: Admin) {
    while (!this.#stopped) {
      try {
        if (!this.mustWait()) {
          const { count } = await admin[this.action]({ tube: 'soak' });
          this.count += count;
        }
      } catch (error) {
        if (!(error instanceof UnreachableError)) throw error;
      }
      await pause(1);
    }
    await admin.close();
  }
}
