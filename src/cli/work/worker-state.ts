import type { Consumer } from '../../jobs/index.js';

/** A worker is `disconnected` while it would be working, but reaches no server. */
export type WorkerStatus = 'loading' | 'working' | 'disconnected' | 'stopping' | 'stopped';

/** Asks the consumer's own class, which may come from another copy of the package, and from one too old to tell. */
const ask = (consumer: Consumer, question: 'isWorking' | 'reachesServer'): boolean =>
  (consumer.constructor as Partial<typeof Consumer>)[question]?.(consumer) ?? true;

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
    if (!ask(this.consumer, 'isWorking')) return 'stopped';
    return ask(this.consumer, 'reachesServer') ? 'working' : 'disconnected';
  }
}
