import type { Consumer } from '../../jobs/index.js';

/** A worker is `working` whether or not its servers answer, since restarting it would not bring them back. */
export type WorkerStatus = 'loading' | 'working' | 'stopping' | 'stopped';

/** Asks the consumer's own class, which may come from another copy of the package, and from one too old to tell. */
function isWorking(consumer: Consumer): boolean {
  return (consumer.constructor as Partial<typeof Consumer>).isWorking?.(consumer) ?? true;
}

/** What the worker of this process is doing, from before its file is loaded. */
export class WorkerState {
  /** Set once the file has loaded. */
  consumer: Consumer | undefined;
  /** Whether the consumer has tried each of its servers. */
  started = false;
  /** Whether a signal or a crash has begun the end. */
  stopping = false;

  get status(): WorkerStatus {
    if (this.stopping) return 'stopping';
    if (!this.consumer || !this.started) return 'loading';
    // The file can stop its consumer itself, and still keep the process alive.
    return isWorking(this.consumer) ? 'working' : 'stopped';
  }
}
