import type { Connection, StoredJob } from '../../beanstalk/connection.js';
import { checkInteger } from '../../common/checks.js';
import type { Log } from '../../common/log-entry.js';
import { performance } from '../../common/real-time.js';
import type { Signal } from '../../signal/index.js';
import { messageOf, ReservationLostError } from '../model/index.js';
import { cancelFlag, digestOf, type JobView, laravelCopy, stampOf, writeFailure } from '../protocol/index.js';
import type { ReportChannel } from '../reports/index.js';
import type { Limits } from './limits.js';

/** What the jobs of one connection share. */
export interface Holder {
  readonly connection: Connection;
  readonly reports: ReportChannel;
  readonly log: Log;
  /** The limits of their name, if that has its own. */
  readonly limits: Limits | undefined;
  /** Resolves once the jobs that were settled so far have their outcomes. */
  outcomes: Promise<void>;
  /** A job is settled or lost, as far as the commands sent so far go. */
  readonly gone: Signal<[job: Reservation]>;
}

/** Hears what happens to a job from outside, before it is settled. */
export interface ReservationListener {
  readonly job: { readonly name: string };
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
  /** A bury uses no attempt, so a failed job that is retried gets its last attempt back. */
  attempt: number;
  readonly buries: number;
  /** How often it was reserved, this time included. */
  readonly reserves: number;
  /** How many earlier reservations ended with no word from their worker. A binlog can make this too low. */
  readonly stalls: number;
  /** Whether it is known to have blocked its last worker until that process was ended. */
  hasBlocked = false;
  /** Whether a worker has run it alone, and never said how that ended. */
  hasStalledAlone = false;
  /** The id of the note on the server which says that it runs, or ran, alone. */
  aloneNoteId: number | undefined;
  /** When it began to wait for a place, if it has had to, by `performance.now()`. */
  unplacedAt = 0;
  /** When its ttr began on the server, by `performance.now()`: at the reserve, or at the last touch. */
  since: number;
  /** Whether its body was dropped for want of memory, so that it can only be handed back. */
  lacksBody = false;
  /** Whether this worker is known to hold it no more. */
  lost = false;
  /** Both are undefined until the job starts. The time is by `performance.now()`. */
  startedAt: number | undefined;
  listener: ReservationListener | undefined;
  /** Whether a producer waits for its answer. Known once its body has been read. */
  isRequest = false;
  readonly stamp: string;
  readonly #hasSpareKick: boolean;

  constructor(
    readonly holder: Holder,
    { id, body, torn }: StoredJob,
    view: JobView,
    since: number,
  ) {
    this.id = id;
    this.body = body;
    this.torn = torn;
    this.tube = view.tube;
    this.pri = view.pri;
    this.ttr = view.ttr;
    this.stamp = stampOf(holder.connection, this.tube, view.age);
    this.buries = view.buries;
    this.reserves = view.reserves;
    this.attempt = view.attempt;
    this.stalls = view.stalls;
    this.#hasSpareKick = view.hasSpareKick;
    // The reply may have waited behind a blocked event loop. The server rounds down, so a fresh job has a second less.
    const secondsGone = Math.max(0, this.ttr - 1 - view.timeLeft);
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
    const { connection } = this.holder;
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
    this.holder.gone.emit(this);
    this.listener?.onLost(error);
  }

  delete(): Promise<void> {
    return this.#settle(this.holder.reports.delete(this.id));
  }

  /** Deletes it. Pausing its flag's tube for no time tells the canceller that the job did not just end by itself. */
  cancel(): Promise<void> {
    this.holder.connection.pauseTube(cancelFlag(this.id), 0).catch(() => undefined);
    return this.delete();
  }

  /** Whether a hand-back would give it a new id, by which its receipt could not cancel it. */
  get isHandedBackAsCopy(): boolean {
    return this.stalls === 0 && laravelCopy(this.body, 0) !== undefined;
  }

  /** Puts it back, which uses an attempt. It throws at once for a bad number. */
  release(pri: number, delay: number): Promise<void> {
    const [{ id }, { connection }] = [this, this.holder];
    if (!this.#hasSpareKick) return this.#settle(connection.release(id, pri, delay));
    // The first release only cancels the spare kick out. Its delay keeps other workers off until the second.
    const again = async (found: boolean): Promise<boolean> => {
      if (found) await Promise.all([connection.tryReserveJob(id), connection.release(id, pri, delay)]);
      return found;
    };
    const released = connection.release(id, pri, checkInteger('delay', delay) || 1).then(again);
    return released.finally(() => this.holder.gone.emit(this)).then(confirm, throwLost);
  }

  /** Makes the job ready again at no cost to it. The touch proves that it is still ours, and not another's to kick. */
  async handBack(): Promise<void> {
    await this.touch();
    const [{ id, pri }, { connection }] = [this, this.holder];
    // A job that has stalled must keep that count.
    const copy = this.stalls > 0 ? undefined : laravelCopy(this.body, this.attempt - 1);
    if (copy !== undefined && (await this.#put(copy, 0))) await this.delete();
    else await this.#settle(this.#hasSpareKick ? connection.release(id, pri, 0) : connection.handBack(id, pri));
  }

  /** Stores `body` in its place, or else releases it. */
  async replace(body: string, delay: number): Promise<void> {
    await this.touch();
    await ((await this.#put(body, delay)) ? this.delete() : this.release(this.pri, delay));
  }

  /** Makes it ready again with one more bury to its name, which allows it one more stall. */
  async buryAndKick(): Promise<void> {
    await this.touch();
    const { connection } = this.holder;
    const [buried] = [connection.bury(this.id, this.pri), connection.kickJob(this.id).catch(() => false)];
    await this.#settle(buried);
  }

  /** `handBack` for a job that nobody waits on. If it fails, the job comes back when the connection closes. */
  tryHandBack(): Promise<void> {
    return this.handBack().catch(() => undefined);
  }

  /** The record follows the bury in the same write. Were it first, an Admin could take it for a stale one. */
  async bury(reason: unknown): Promise<void> {
    const buried = this.holder.connection.bury(this.id, this.pri);
    const recorded = this.#record(reason);
    await this.#settle(buried);
    await recorded;
  }

  /** Resolves to whether it has stored a copy with this body. */
  async #put(body: string | Uint8Array, delay: number): Promise<boolean> {
    const { tube, pri, ttr } = this;
    try {
      return (await this.holder.connection.put({ tube, pri, ttr, delay, body })) > 0;
    } catch {
      return false;
    }
  }

  async #record(reason: unknown): Promise<void> {
    const { id, tube, body, attempt, holder } = this;
    const { connection } = holder;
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
      holder.log(`Cannot record why job ${id}@${connection.server} failed (${messageOf(error)}). ${why}`, {
        code: 'FAILURE_NOT_RECORDED',
        job: { id, server: connection.server, tube, name: this.listener?.job.name, attempt },
        error,
      });
    }
  }

  #settle(reply: Promise<boolean>): Promise<void> {
    this.holder.gone.emit(this);
    return reply.then(confirm, throwLost);
  }
}
