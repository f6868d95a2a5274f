import type { StoredJob } from '../../beanstalk/connection.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { performance } from '../../common/real-time.js';
import { messageOf, ReservationLostError } from '../errors.js';
import { digestOf, writeFailure } from '../format/failure-record.js';
import { cancelFlag } from '../format/internal-tubes.js';
import type { ReporterOwner } from '../requests/reporter.js';
import type { Limits } from './limits.js';
import type { StallCause } from './stall-cause.js';

/** The connection that a job belongs to. */
export interface ReservationOwner extends ReporterOwner {
  /** The limits of the job's name, if that has its own. */
  readonly limits: Limits | undefined;
  /** The job is settled or lost, as far as the commands sent so far go. */
  forget(reservation: Reservation): void;
  lookForCancels(): void;
}

/** Hears what happens to a job from outside, before it is settled. */
export interface ReservationListener {
  /** The job's name. */
  readonly name: string;
  onLost(error: ReservationLostError): void;
  /** A producer asks to cancel it. */
  onCancel(): void;
}

function confirm(found: boolean): void {
  if (!found) throw new ReservationLostError('The server took the job back, since its ttr ran out.');
}

/** The error for a job whose connection failed with `cause`. */
export const lostWith = (cause: unknown): ReservationLostError =>
  new ReservationLostError(`The job was lost with ${messageOf(cause)}.`, { cause });

function throwLost(cause: unknown): never {
  throw lostWith(cause);
}

let nextSerial = 0;

/** A job on the connection that reserved it. Each command rejects with a `ReservationLostError` if it did not apply. */
export class Reservation {
  /** Unlike the id, it differs between servers, and between the deliveries of one job. */
  readonly serial = nextSerial++;
  readonly id: number;
  readonly body: Buffer;
  readonly torn: boolean;
  readonly tube: string;
  readonly pri: number;
  readonly ttr: number;
  /** Only a release uses an attempt, so a job that is kicked gets its last attempt back. */
  readonly attempt: number;
  /** How often it was buried, which counts hand-backs too. */
  readonly buries: number;
  /** How often it was reserved, this time included. */
  readonly reserves: number;
  /** How many earlier reservations ended with no word from their worker. A binlog can make this too low. */
  readonly stalls: number;
  /** Why it last stalled, if that is known. */
  stallCause: StallCause | undefined;
  /** When its ttr began on the server, by `performance.now()`: at the reserve, or at the last touch. */
  since: number;
  /** Whether this worker is known to hold it no more. */
  lost = false;
  /** Undefined until the job starts. */
  listener: ReservationListener | undefined;
  /** Whether a producer waits for its answer. Known once its body has been read. */
  isRequest = false;

  constructor(
    readonly owner: ReservationOwner,
    { id, body, torn }: StoredJob,
    stats: Stats,
    since: number,
  ) {
    this.id = id;
    this.body = body;
    this.torn = torn;
    this.tube = stats.text('tube');
    this.pri = stats.number('pri');
    this.ttr = stats.number('ttr');
    this.attempt = stats.number('releases') + 1;
    this.buries = stats.number('buries');
    this.reserves = stats.number('reserves');
    this.stalls = this.reserves - this.attempt - this.buries;
    // The reply may have waited behind a blocked event loop. The server rounds down, so a fresh job has a second less.
    const secondsGone = Math.max(0, this.ttr - 1 - stats.number('time-left'));
    this.since = Math.min(since, performance.now() - secondsGone * 1000);
  }

  /** Restarts its ttr, at once. A failure also goes to the listener. */
  touch(): Promise<void> {
    const touched = this.renew().then(confirm, throwLost);
    touched.catch((error: unknown) => this.lose(error as ReservationLostError));
    return touched;
  }

  /** The bare `touch` command. Resolves to whether the job is still this worker's. */
  renew(): Promise<boolean> {
    const { connection } = this.owner;
    const found = connection.touch(this.id);
    connection.flush();
    this.since = performance.now();
    return found;
  }

  /** Touches it if that share of its ttr has gone. After the whole ttr it is too late: it must not pass for fresh. */
  keepAlive(afterShare = 1 / 3): void {
    const share = (performance.now() - this.since) / (this.ttr * 1000);
    if (share > afterShare && share < 1 && !this.lost) void this.touch();
  }

  lose(error: ReservationLostError): void {
    if (this.lost) return;
    this.lost = true;
    this.owner.forget(this);
    this.listener?.onLost(error);
  }

  delete(): Promise<void> {
    return this.#settle(this.owner.connection.delete(this.id));
  }

  /** Deletes it. Pausing its flag's tube for no time tells the canceller that the job did not just end by itself. */
  cancel(): Promise<void> {
    this.owner.connection.pauseTube(cancelFlag(this.id), 0).catch(() => undefined);
    return this.delete();
  }

  release(pri: number, delay: number): Promise<void> {
    return this.#settle(this.owner.connection.release(this.id, pri, delay));
  }

  /**
   * Makes the job ready again at no cost to it. The touch proves that the server answers and that the job is still
   * ours. A silent server that is hung up on runs only some of the commands that it has when it wakes, and could stop
   * between the bury and the kick.
   */
  async handBack(): Promise<void> {
    await this.touch();
    await this.#settle(this.owner.connection.handBack(this.id, this.pri));
  }

  /** `handBack` for a job that nobody waits on. If it fails, the job comes back when the connection closes. */
  tryHandBack(): Promise<void> {
    return this.handBack().catch(() => undefined);
  }

  /** The record follows the bury in the same write. Were it first, an Admin could take it for a stale one. */
  async bury(reason: unknown): Promise<void> {
    const buried = this.owner.connection.bury(this.id, this.pri);
    const recorded = this.#record(reason);
    await this.#settle(buried);
    await recorded;
  }

  async #record(reason: unknown): Promise<void> {
    const { id, tube, body, attempt, owner } = this;
    const { connection } = owner;
    const job = {
      id,
      digest: digestOf(tube, body),
      reserves: this.reserves,
      tube,
      attempts: attempt,
      time: Date.now(),
    };
    try {
      await connection.put(writeFailure(job, reason, connection.maxJobSize));
    } catch (error) {
      const why = `It failed with: ${messageOf(reason)}`;
      owner.log(`Cannot record why job ${id}@${connection.server} failed (${messageOf(error)}). ${why}`, {
        code: 'FAILURE_NOT_RECORDED',
        job: { id, server: connection.server, tube, name: this.listener?.name, attempt },
        error,
      });
    }
  }

  #settle(reply: Promise<boolean>): Promise<void> {
    this.owner.forget(this);
    return reply.then(confirm, throwLost);
  }
}
