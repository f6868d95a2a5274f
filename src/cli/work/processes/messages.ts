// What a parent, a child's main thread and that child's watchdog thread say to each other.
import type { TlsOptions } from '../../../jobs/index.js';
import type { Delivery } from '../../../jobs/internal/index.js';
import type { Failure } from '../../errors.js';
import type { NameCounts } from '../metrics/outcome-counts.js';
import type { WorkerStatus } from '../worker-state.js';

/** From a child's main thread. It is sent as `{ signalstalk: message }`, since the user's file may send its own. */
export type ChildMessage =
  /** `tls` is the consumer's, as text. The parent needs it to reach the server of a job that blocks the child. */
  | { readonly type: 'loaded'; readonly tls: TlsOptions | undefined }
  | { readonly type: 'hurrying' }
  | { readonly type: 'started'; readonly reached: boolean }
  | { readonly type: 'status'; readonly status: WorkerStatus }
  | { readonly type: 'counts'; readonly counts: readonly [string, NameCounts][] }
  /** It was not asked to stop, but has drained, or its file has stopped its consumer. */
  | { readonly type: 'finished' }
  /** It has stopped for a signal or for its memory. */
  | { readonly type: 'retired' }
  | { readonly type: 'failed'; readonly failure: Failure };

/** From the parent: hand the running jobs back now. */
export const HURRY = 'signalstalk:hurry';

/** The child's end of a pipe to the parent. Only the watchdog uses it, so it works while the main thread is blocked. */
export const WATCHDOG_FD = 4;

/** The one line of JSON that a watchdog writes. It asks the parent to end the process. */
export interface BlockReport {
  /** The job whose code is blocking, or null if that is not known. */
  readonly blocker: Delivery | null;
}
