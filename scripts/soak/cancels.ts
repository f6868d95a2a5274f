import { setTimeout as pause } from 'node:timers/promises';
import { type Admin, type Producer, type Receipt, UnreachableError } from 'signalstalk/jobs';
import type { Cluster } from './cluster.js';
import { copyOf, type Note, openLedger } from './worker/ledger.js';

/** A job that a server has taken. `since` is a time before its enqueue. */
export interface Stored {
  n: number;
  receipt: Receipt;
  since: number;
}

/** One job's cancel, and what it answered. */
export interface Cancel {
  copy: number;
  /** The job's state on the server just before. */
  state: string | undefined;
  answer: boolean;
  /** Whether an earlier call rejected, and so may have cancelled the job without saying so. */
  repeated: boolean;
  /** Whether the job's server died between the enqueue and the answer. */
  serverDied: boolean;
}

/** Cancels jobs, and keeps what came of each. */
export class Cancels {
  readonly all = new Map<number, Cancel>();
  open = 0;
  readonly #note: Note;

  constructor(
    private readonly producer: Producer,
    private readonly admin: Admin,
    private readonly cluster: Cluster,
    private readonly signal: AbortSignal,
  ) {
    this.#note = openLedger(cluster.ledger);
  }

  /** Undefined if the job is gone, or its server is down. */
  async stateOf({ receipt }: Stored) {
    return (await this.admin.job(receipt).catch(unlessUnreachable))?.state;
  }

  /** Calls `cancel` until the server is there to answer. Resolves to whether it took the job from a worker. */
  async cancel(job: Stored, afterMs = 0) {
    const { n, receipt, since } = job;
    this.open++;
    await pause(afterMs);
    const state = await this.stateOf(job);
    let [answer, repeated] = [await this.producer.cancel(receipt).catch(unlessUnreachable), false];
    while (answer === undefined) {
      this.signal.throwIfAborted();
      await pause(20);
      [answer, repeated] = [await this.producer.cancel(receipt).catch(unlessUnreachable), true];
    }
    this.#note('answered', n);
    const serverDied = this.cluster.wasDown(since, receipt.server);
    this.all.set(n, { copy: copyOf(receipt, this.cluster.addresses), state, answer, repeated, serverDied });
    this.open--;
    return answer && state === 'running' && !serverDied;
  }
}

function unlessUnreachable(error: unknown) {
  if (error instanceof UnreachableError) return undefined;
  throw error;
}
