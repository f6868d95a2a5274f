import type { Consumer } from '../../jobs/index.js';
import { controlOf } from '../../jobs/internal/index.js';

/** A worker is `disconnected` while it would be working, but reaches no server. */
export type WorkerStatus = 'loading' | 'working' | 'disconnected' | 'stopping' | 'stopped';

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
    const control = controlOf(this.consumer);
    // The file can stop its consumer itself, and still keep the process alive.
    if (!control?.isWorking()) return 'stopped';
    return control.reachesServer() ? 'working' : 'disconnected';
  }
}
