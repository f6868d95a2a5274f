import { Subject } from 'rxjs';
import { performance } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import { type oneAtATime, Pause } from '../../common/waiting.js';
import { isError } from '../database/errors.js';
import { integerOf } from '../database/results.js';
import { DEADLINES } from '../table/lines.js';
import type { FanOut } from './fan-out.js';
import type { Lease } from './lease.js';
import type { Planner } from './planner.js';
import type { Sender } from './sender.js';
import type { Arrivals } from './tenants.js';
import type { Ticks } from './ticks.js';

/** How often the relay asks for a hinted row without a pause, since most commits follow their INSERT at once. */
const EAGER_LOOKS = 3;
/**
 * Hints that keep bringing nothing are those of a long transaction. Each adds 1 ms to the shortest pause, up to this.
 */
const LONG_TRANSACTION_MS = 20;

/** How soon the table has each kind of work, in milliseconds. It is 0 or less if it has some now. */
type Work = Record<'event' | 'schedule' | 'deadline' | 'new' | 'arriving' | 'waiting', number>;

/** It is the one statement of an idle poll. */
export async function findWork({ uncheckedTable: table, table: patientTable }: Lease): Promise<Work> {
  const first = (state: string): string =>
    `(SELECT t.due FROM ${table.as('t', 'due')} WHERE t.state = '${state}' ORDER BY t.due, t.seq LIMIT 1) AS t${state}`;
  const deadline = `SELECT t.child FROM ${table.as('t', 'parent')} WHERE t.parent = '${DEADLINES}' ORDER BY t.parent, t.child LIMIT 1`;
  const states = ['event', 'schedule', 'new', 'arriving', 'waiting'];
  const sql = `SELECT ${states.map(first).join(', ')}, (${deadline}) AS tdeadline, ${table.sql.now} AS clock`;
  const [row] = await table.select(sql).catch((error: unknown) => {
    if (isError(error, 'locked')) return patientTable.select(sql);
    throw error;
  });
  const inMs = (kind: string): [string, number] => [
    kind,
    (integerOf(row?.[`t${kind}`]) ?? Infinity) - Number(row?.clock),
  ];
  return Object.fromEntries([...states, 'deadline'].map(inMs)) as Work;
}

/** The parts of the relay that the table's rows go to, in this order. */
export interface Steps {
  readonly fanOut: FanOut;
  readonly ticks: Pick<Ticks, 'fire'>;
  readonly planner: Planner;
  readonly arrivals: Arrivals;
  readonly sender: Sender;
}

/** Decides when the relay looks for new rows, and gives those to its steps. */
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
    readonly steps: Steps,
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
    const { fanOut, sender } = this.steps;
    await sender.settleLeftovers();
    // A hinted row is most often one to send, and asking for that at once saves it a query.
    for (let look = 0; look < eagerLooks; look++) if (await this.#send()) return this.#pause.take(1);

    await fanOut.lookIfDue();
    const work = await findWork(this.lease);
    if (await this.move(work)) return this.#pause.take(0);

    this.#wasQuiet = true;
    // The longer a hinted row's commit takes, the less often it looks. A row that is due already waits for a server.
    const afterHintMs = Math.max((performance.now() - this.#hintedAt) / 2, Math.min(this.#hints, LONG_TRANSACTION_MS));
    const dueInMs = Object.values(work).map((ms) => (ms > 0 ? ms : outboxTimings.retryMs));
    await this.#pause.take(Math.min(this.pollMs, afterHintMs, ...dueInMs));
  }

  /** Gives each step a batch, if it has work. Resolves to whether any had. */
  async move(work: Work): Promise<boolean> {
    const { fanOut, ticks, planner, arrivals } = this.steps;
    if (work.new > 0) planner.foundNothing();
    // What one step writes may be work for a later one.
    let moved = work.event <= 0 && (await fanOut.passOn());
    moved = (work.schedule <= 0 && (await ticks.fire())) || moved;
    if (work.deadline <= 0) await this.inTurn(() => planner.takeOverdue());
    if (moved || Math.min(work.new, work.deadline) <= 0) moved = (await this.inTurn(() => planner.plan())) || moved;
    if (work.arriving <= 0) moved = (await this.inTurn(() => arrivals.takeIn())) || moved;
    const sent = (work.waiting <= 0 || moved) && (await this.#send());
    if (moved) this.#hints = 0;
    return moved || sent;
  }

  async #send(): Promise<boolean> {
    if (!(await this.steps.sender.send())) return false;
    if (this.isIdle) this.resumed.next();
    this.#sentAt = performance.now();
    this.#hints = 0;
    return true;
  }
}
