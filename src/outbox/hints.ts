import type { Address } from '../beanstalk/address.js';
import type { Connection } from '../beanstalk/connection.js';
import { performance } from '../common/real-time.js';
import { outboxTimings } from '../common/timings.js';
import { type Server, ServerPool, untraced, viewTube } from '../jobs/internal/index.js';
import { HINT, reportTubeOf } from './relay/servers.js';

/** The least time between two hints of one writer. */
const HINT_GAP_MS = 10;
/** Seconds, as for a report. */
const HINT_TTR = 10;
/** A relay that has this much to read is frozen, or busy enough to look by itself. */
const MAX_UNREAD = 16;

/**
 * Tells the relay that a row has been written, through beanstalkd: a NOTIFY would make every commit of the database
 * wait its turn. Nothing waits for a hint, and one that is lost costs only the time until the relay's next poll.
 */
export class HintSender {
  readonly #pool: ServerPool;
  readonly #findOutboxId: () => Promise<string | undefined>;
  #server: Server | undefined;
  #connection: Connection | undefined;
  #tube: string | undefined;
  /**
   * Whether a relay was reading the tube at the last hint. Only then is one put unasked, so that they cannot pile up.
   */
  #isHeard = false;
  /** By `performance.now()`. No hint is sent, and the outbox's id is not looked up, before these times. */
  #quietUntil = 0;
  #idKnownUntil = 0;

  constructor(servers: readonly Address[], findOutboxId: () => Promise<string | undefined>) {
    this.#pool = new ServerPool({ servers }, { timeoutMs: outboxTimings.hintSilenceMs });
    this.#findOutboxId = findOutboxId;
  }

  /** It never throws. The relay goes on looking for a while after a hint, so one serves all the writes of that time. */
  send(): void {
    if (performance.now() < this.#quietUntil) return;
    this.#quietUntil = Infinity;
    const pause = (ms: number): number => (this.#quietUntil = performance.now() + ms);
    untraced(() => this.#send()).then(
      () => pause(this.#isHeard ? HINT_GAP_MS : outboxTimings.unheardHintMs),
      () => {
        this.#server?.rest();
        this.close();
        pause(outboxTimings.unheardHintMs);
      },
    );
  }

  close(): void {
    this.#connection?.destroy();
  }

  async #send(): Promise<void> {
    // The table gets another id if it proves to be a copy.
    if (!this.#isHeard && performance.now() >= this.#idKnownUntil) {
      this.#idKnownUntil = performance.now() + outboxTimings.outboxIdMs;
      const outboxId = await this.#findOutboxId();
      this.#tube = outboxId === undefined ? undefined : reportTubeOf({ outboxId });
    }
    const [tube, wasHeard] = [this.#tube, this.#isHeard];
    const connection = tube && this.#connect();
    this.#isHeard = false;
    if (!tube || !connection) return;
    const put = (): Promise<number> => connection.put({ tube, pri: 0, delay: 0, ttr: HINT_TTR, body: HINT });
    const [, { watchers, ready }] = await Promise.all([wasHeard && put(), viewTube(connection, tube)]);
    const isHeard = watchers > 0 && ready < MAX_UNREAD;
    if (isHeard && !wasHeard) await put();
    this.#isHeard = isHeard;
  }

  /** The relay reads every server, so any will do. The connection never keeps the process alive. */
  #connect(): Connection | undefined {
    if (this.#connection?.open) return this.#connection;
    this.#server = this.#pool.inOrder().find(({ resting }) => !resting);
    this.#connection = this.#server?.separateConnection();
    this.#connection?.keepProcess(false);
    return this.#connection;
  }
}
