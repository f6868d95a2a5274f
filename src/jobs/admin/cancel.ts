import type { Connection } from '../../beanstalk/connection.js';
import { type Codec, StateError } from '../model/index.js';
import { cancelRunning, deleteWaiting } from '../producer/index.js';
import { findUnfinishedJob, type JobView, type Server, type ServerPool, viewJob } from '../protocol/index.js';
import { changePool, type ServerChange, type Sweeper, TubeSweep } from './change.js';
import type { Selection } from './selection.js';
import type { AdminResult } from './types.js';

const MAX_NAMED = 10;

async function unfinishedJob(connection: Connection, id: number): Promise<JobView | undefined> {
  const job = await findUnfinishedJob(connection, { id, stamp: undefined });
  return job && !job.isStaged ? job : undefined;
}

/**
 * Cancels jobs on one server. Running ones wait for `finish`, so that no worker starts a waiting job in their place.
 */
class Cancellation implements ServerChange, Sweeper {
  count = 0;
  /** The running jobs whose workers did not respond, as `id@server`. */
  readonly unanswered: string[] = [];
  /** Kept only for jobs that were named, since a tube may have millions. */
  #cancelled: Set<number> | undefined;
  #sweep: TubeSweep | undefined;
  #finishing = false;
  /** Each running job, with its abort once that has begun. */
  readonly #running = new Map<number, Promise<void> | undefined>();
  readonly #server: Server;
  readonly #connection: Connection;
  readonly #codec: Codec;

  constructor(server: Server, codec: Codec) {
    this.#server = server;
    this.#connection = server.connection();
    this.#codec = codec;
  }

  hasChanged(id: number): boolean {
    return this.#cancelled?.has(id) ?? false;
  }

  knows(id: number): boolean {
    return this.#running.has(id);
  }

  async applyToIds(ids: readonly number[]): Promise<void> {
    this.#cancelled = new Set();
    await this.#connection.ready;
    const jobs = await Promise.all([...new Set(ids)].map((id) => unfinishedJob(this.#connection, id)));
    await this.take(jobs.filter((job) => job !== undefined));
  }

  applyToTube(tube: string | undefined): Promise<void> {
    this.#sweep = new TubeSweep(this.#server, { tube, states: ['ready', 'delayed', 'running'] }, this);
    return this.#sweep.heads();
  }

  async finish(): Promise<void> {
    this.#finishing = true;
    for (const id of this.#running.keys()) this.#noteRunning(id);
    await this.#sweep?.rest();
    for (const abort of this.#running.values()) await abort;
  }

  take(jobs: JobView[]): Promise<unknown> {
    const cancel = async (job: JobView): Promise<void> => {
      if (await deleteWaiting(this.#connection, job, this.#codec)) this.#noteCancelled(job.id);
      else if (await viewJob(this.#connection, job.id)) this.#noteRunning(job.id);
    };
    return Promise.all(jobs.map(cancel));
  }

  #noteRunning(id: number): void {
    const abort = this.#finishing ? this.#abort(id) : undefined;
    // The search goes on meanwhile, so it is awaited only later.
    abort?.catch(() => undefined);
    this.#running.set(id, abort);
  }

  async #abort(id: number): Promise<void> {
    try {
      if (await cancelRunning(this.#connection, { id, stamp: undefined }, this.#codec)) this.#noteCancelled(id);
    } catch (error) {
      if (!(error instanceof StateError)) throw error;
      this.unanswered.push(`${id}@${this.#connection.server}`);
    }
  }

  #noteCancelled(id: number): void {
    this.count++;
    this.#cancelled?.add(id);
  }
}

/** Cancels jobs on every server. If some workers do not respond, it does the rest and then rejects. */
export async function cancelInPool(pool: ServerPool, selection: Selection, codec: Codec): Promise<AdminResult> {
  const cancellations: Cancellation[] = [];
  const on = (server: Server): Cancellation => {
    const cancellation = new Cancellation(server, codec);
    cancellations.push(cancellation);
    return cancellation;
  };
  const result = await changePool(pool, selection, { final: true, fits: unfinishedJob, on });
  const unanswered = cancellations.flatMap((each) => each.unanswered);
  if (unanswered.length === 0) return result;
  const more = unanswered.length > MAX_NAMED ? ` and ${unanswered.length - MAX_NAMED} more` : '';
  const down = result.unreachable.map(({ message }) => ` Not asked: ${message}.`).join('');
  throw new StateError(
    `Cancelled ${result.count}, but not ${unanswered.slice(0, MAX_NAMED).join(', ')}${more}, whose worker did not respond. ` +
      `It may be blocked, or be an older signalstalk or another client, which cannot cancel a running job.${down}`,
  );
}
