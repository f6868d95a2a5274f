import { Subject } from 'rxjs';
import { performance } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import { type oneAtATime, Pause } from '../../common/waiting.js';
import { integerOf } from '../database/results.js';
import type { FanOut } from './fan-out.js';
import type { Lease } from './lease.js';
import type { Planner } from './planner.js';
import type { Sender } from './sender.js';

/** How often the relay asks for a hinted row without a pause, since most commits follow their INSERT at once. */
const EAGER_LOOKS = 3;
/**
 * Hints that keep bringing nothing are those of a long transaction. Each adds 1 ms to the shortest pause, up to this.
 */
const LONG_TRANSACTION_MS = 20;

/** What the table has for the relay. */
interface Work {
  readonly hasEvents: boolean;
  readonly toPlan: boolean;
  /** How soon a job is due. */
  readonly dueInMs: number;
}

/** It is the one statement of an idle poll. */
async function findWork({ uncheckedTable: table }: Lease): Promise<Work> {
  const first = (state: string): string =>
    `(SELECT t.due FROM ${table.as('t', 'due')} WHERE t.state = '${state}' ORDER BY t.due, t.seq LIMIT 1)`;
  const [row] = await table.select(
    `SELECT ${first('event')} AS events, ${first('new')} AS fresh, ${first('waiting')} - ${table.sql.now} AS ms`,
  );
  return {
    hasEvents: integerOf(row?.events) !== undefined,
    toPlan: integerOf(row?.fresh) !== undefined,
    dueInMs: integerOf(row?.ms) ?? Infinity,
  };
}

/** Decides when the relay looks for new rows, and gives those to the fan-out, the planner and the sender. */
export class TablePoller {
  /** It emits for the first rows that are sent after a time with none. */
  readonly resumed = new Subject<void>();
  readonly #pause: Pause;
  /** When a writer last said that it has a row, and when a row was last sent, by `performance.now()`. */
  #hintedAt = -Infinity;
  #sentAt = performance.now();
  #hasNewHint = false;
  /** How many hints have come close together since it last had work. */
  #hints = 0;
  /** Whether the last turn found nothing to do. */
  #wasQuiet = false;

  constructor(
    readonly lease: Lease,
    readonly pollMs: number,
    readonly fanOut: FanOut,
    readonly planner: Planner,
    readonly sender: Sender,
    readonly inTurn: ReturnType<typeof oneAtATime>,
    ending: AbortSignal,
  ) {
    this.#pause = new Pause(ending);
  }

  get isIdle(): boolean {
    return performance.now() - this.#sentAt > outboxTimings.idleAuditPauseMs;
  }

  /** A writer has a row, which may not be committed yet. */
  hint(): void {
    if (performance.now() - this.#hintedAt > outboxTimings.pollMs) this.#hints = 0;
    this.#hints++;
    this.#hintedAt = performance.now();
    this.#hasNewHint = true;
    this.wake();
  }

  /** There may be work now. */
  wake(): void {
    this.#pause.wake();
  }

  /** Plans and sends a batch if there is one, and then waits until it is time for the next turn. */
  async turn(): Promise<void> {
    const eagerLooks = this.#hasNewHint && this.#wasQuiet && this.#hints === 1 ? EAGER_LOOKS : 0;
    this.#hasNewHint = this.#wasQuiet = false;
    await this.sender.settleLeftovers();
    // A hinted row is most often one to send, and asking for that at once saves it a query.
    for (let look = 0; look < eagerLooks; look++) if (await this.#send()) return this.#pause.take(1);

    await this.fanOut.lookIfDue();
    const { hasEvents, toPlan, dueInMs } = await findWork(this.lease);
    if (!toPlan) this.planner.foundNothing();
    const passedOn = hasEvents && (await this.fanOut.passOn());
    const planned = (toPlan || passedOn) && (await this.inTurn(() => this.planner.plan()));
    const sent = (dueInMs <= 0 || planned) && (await this.#send());
    if (planned) this.#hints = 0;
    if (planned || sent) return this.#pause.take(0);

    this.#wasQuiet = true;
    // The longer a hinted row's commit takes, the less often it looks. A row that is due already waits for a server.
    const afterHintMs = Math.max((performance.now() - this.#hintedAt) / 2, Math.min(this.#hints, LONG_TRANSACTION_MS));
    await this.#pause.take(Math.min(this.pollMs, afterHintMs, dueInMs > 0 ? dueInMs : outboxTimings.retryMs));
  }

  async #send(): Promise<boolean> {
    if (!(await this.sender.send())) return false;
    if (this.isIdle) this.resumed.next();
    this.#sentAt = performance.now();
    this.#hints = 0;
    return true;
  }
}
