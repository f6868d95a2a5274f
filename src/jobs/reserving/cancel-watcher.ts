import type { Connection } from '../../beanstalk/connection.js';
import { clearInterval, setInterval } from '../../common/real-time.js';
import { requestTimings } from '../../common/timings.js';
import { isForOutbox, readHeaders } from '../format/headers.js';
import { cancelFlag, CANCELLING_FLAG, watchersIn } from '../format/internal-tubes.js';
import { tryDecode } from '../format/try-decode.js';
import type { JobList } from '../job-list.js';
import { OutboxReporter } from '../requests/outbox-reporter.js';
import type { Codec } from '../types.js';
import type { Reservation } from './reservation.js';

/** Looks for the flags by which producers cancel the jobs that one connection holds. */
export class CancelWatcher {
  readonly #connection: Connection;
  readonly #held: JobList<Reservation>;
  readonly #codec: Codec;
  #looking = false;
  #requestTimer: NodeJS.Timeout | undefined;

  constructor(connection: Connection, held: JobList<Reservation>, codec: Codec) {
    this.#connection = connection;
    this.#held = held;
    this.#codec = codec;
  }

  /** It costs one command, unless something is being cancelled on the server. */
  async look(): Promise<void> {
    if (this.#looking) return;
    this.#looking = true;
    const lookFor = async (reservation: Reservation): Promise<void> => {
      if (!(await this.#isUp(cancelFlag(reservation.id)))) return;
      if (reservation.listener) reservation.listener.onCancel();
      else if (this.#held.get(reservation.id) === reservation) this.#cancelUnstarted(reservation);
    };
    if (await this.#isUp(CANCELLING_FLAG)) await Promise.all(this.#held.toArray().map(lookFor));
    this.#looking = false;
  }

  /** Looks often, for as long as the connection holds a request's job. */
  noteRequest(): void {
    if (this.#connection.open)
      this.#requestTimer ??= setInterval(() => this.#onRequestTimer(), requestTimings.cancelLookMs).unref();
  }

  stop(): void {
    clearInterval(this.#requestTimer);
    this.#requestTimer = undefined;
  }

  /** It goes as if it had been waiting on the server, with no outcome. A request notices by itself that it is gone. */
  #cancelUnstarted(reservation: Reservation): void {
    const { id, tube, attempt, body, owner } = reservation;
    const reply = readHeaders(tryDecode(this.#codec, body)?.headers)?.reply;
    const job = { id, server: this.#connection.server, tube, attempt };
    if (reply && isForOutbox(reply)) new OutboxReporter(owner, reply, job).cancelled();
    reservation.lost = true;
    reservation.cancel().catch(() => undefined);
  }

  #onRequestTimer(): void {
    if (this.#held.toArray().some(({ isRequest }) => isRequest)) {
      void this.look();
    } else {
      this.stop();
      // The connection still uses the reply tube of its last report, which would keep that tube on the server.
      this.#connection.leaveTube();
    }
  }

  /** A failure of the connection is dealt with elsewhere. */
  #isUp(flag: string): Promise<boolean> {
    return this.#connection.statsTube(flag).then(
      (stats) => watchersIn(stats) > 0,
      () => false,
    );
  }
}
