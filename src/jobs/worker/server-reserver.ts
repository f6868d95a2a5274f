import type { Observer } from 'rxjs';
import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import { hasReadyJob, renewPauses } from '../protocol/index.js';
import type { Capacity } from './capacity.js';
import type { JobSource } from './job-source.js';
import type { Limits } from './limits.js';
import type { Prefetch } from './prefetch.js';
import type { Reservation } from './reservation.js';
import { ReservesInFlight } from './reserves-in-flight.js';
import type { ReservingConnection } from './reserving-connection.js';
import type { ServerConnections } from './server-connections.js';
import { UnplacedJobs } from './unplaced-jobs.js';

/** How long an empty server is passed over while the others keep every place busy. */
const PASS_OVER_MS = 25;
/**
 * The shortest wait that the protocol has. A stop lets it run out: hanging up on it would race with a delivery, and the
 * job that won would count a stall.
 */
const WAIT_SECONDS = 1;

/**
 *                           no job            a place is spare
 *     connecting ─> asking ────────> empty ────────────────────> waiting
 *                    ^  ^              │ ^        no job          │   │
 *                    │  └──────────────┘ └────────────────────────┘   │
 *                    │   a job, or time to poll                       │ a job
 *                    └────────────────────────────────────────────────┘
 */
type State =
  | { readonly name: 'connecting' }
  /** The server may have jobs. Each free place, and each job to prefetch, sends a reserve that does not wait. */
  | { readonly name: 'asking' }
  /** The server had no job at the time `since`, by when the consumer had started `started` jobs. */
  | { readonly name: 'empty'; readonly since: number; readonly started: number }
  /** One reserve waits for a job, on a connection that holds none. No place is claimed for it. */
  | { readonly name: 'waiting' }
  /** It follows any state, and is the last. */
  | { readonly name: 'stopped' };

const ASKING: State = { name: 'asking' };

/**
 * Reserves from one server, until one of its connections fails. It emits each job once a place is claimed for it, and
 * undefined for each reserve that found no job.
 */
export class ServerReserver implements JobSource {
  /** Resolves once the server has been reached. */
  readonly ready: Promise<unknown>;
  readonly limits: Limits | undefined;
  readonly #connections: ServerConnections;
  readonly #capacity: Capacity;
  readonly #prefetch: Prefetch | undefined;
  readonly #observer: Observer<Reservation | undefined>;
  readonly #inFlight: ReservesInFlight;
  readonly #unplaced: UnplacedJobs;
  readonly #pollTimer = new PollTimer(() => this.#poll());
  #state: State = { name: 'connecting' };
  /**
   * Whether prefetched jobs are going back. Those that were on their way follow them, and nothing is reserved until all
   * are back, so that they keep their order.
   */
  #isReturning = false;
  /** The connection that reserves. It takes all new jobs, so that the others empty and can wait again. */
  #current: ReservingConnection;

  constructor(connections: ServerConnections, observer: Observer<Reservation | undefined>) {
    this.limits = connections.source.limits;
    this.#connections = connections;
    this.#capacity = connections.source.capacity;
    this.#prefetch = this.#capacity.prefetch;
    this.#observer = observer;
    this.#inFlight = new ReservesInFlight(() => this.#capacity.unclaim(this.limits));
    this.#unplaced = new UnplacedJobs(connections);
    this.#unplaced.returning.connect(() => this.#beginReturn());
    this.#unplaced.handedBack.connect(() => this.#endReturnIfDone());
    this.#current = connections.open(this.#fail);
    this.ready = Promise.all([this.#current.ready, renewPauses(this.#current.connection, connections.source.tubes)]);
    this.ready.then(this.#onConnected, this.#fail);
  }

  get ahead(): number {
    return this.#unplaced.size + this.#inFlight.ahead;
  }

  get expectsJobs(): boolean {
    return this.#inFlight.expected;
  }

  get stopped(): boolean {
    return this.#state.name === 'stopped';
  }

  wantsPlace(): boolean {
    this.#unplaced.handBackIfLate();
    if (this.#isReturning) return this.#unplaced.size > 0;
    return this.ahead > 0 || this.#wantsJob();
  }

  wantsAhead(): boolean {
    return !this.#isReturning && this.#wantsJob();
  }

  fillPlace(): void {
    if (this.#unplaced.size > 0) {
      this.#observer.next(this.#unplaced.takeOldest());
    } else {
      if (this.#inFlight.ahead === 0) this.reserveAhead();
      this.#inFlight.place();
    }
  }

  reserveAhead(): void {
    this.#inFlight.sent();
    this.#current = this.#connections.uncrowded(this.#current, this.#fail);
    this.#current.reserve(0).then(this.#onAnswer, this.#onNoAnswer);
  }

  takeWaiting(): Reservation[] {
    return this.#unplaced.takeAll();
  }

  keep(job: Reservation): void {
    if (this.#state.name !== 'stopped') {
      this.#unplaced.add(job);
    } else {
      void job.tryHandBack();
      this.#capacity.offer();
    }
  }

  waitForJob(): void {
    if (this.#state.name !== 'empty' || this.#inFlight.count > 0 || this.#isReturning) return;
    const connection = this.#capacity.mayWait ? this.#emptyConnection() : undefined;
    if (connection) {
      this.#state = { name: 'waiting' };
      this.#current = connection;
      connection.reserve(WAIT_SECONDS).then(this.#onWaitEnded, this.#fail);
    } else {
      this.#pollTimer.start();
    }
  }

  /** Reserves no more. Jobs that were emitted can still be settled, and those on their way are handed back. */
  stop(): void {
    this.#state = { name: 'stopped' };
    this.#capacity.removeSource(this);
    this.#inFlight.stop();
    this.#pollTimer.stop();
    for (const job of this.#unplaced.takeAll()) void job.tryHandBack();
    this.#connections.retireAll();
  }

  #wantsJob(): boolean {
    if (!this.#inFlight.hasRoom) return false;
    const state = this.#state;
    if (state.name !== 'empty') return state.name === 'asking';
    // Time alone is not enough. Distant servers that are all empty would pass a place round for ever, and none would
    // wait.
    const due = this.#capacity.started > state.started && performance.now() - state.since > PASS_OVER_MS;
    if (!due || !(this.limits ?? this.#prefetch?.isActive)) return due;
    this.#lookWithoutPlace();
    return false;
  }

  #emptyConnection(): ReservingConnection | undefined {
    return this.#current.empty ? this.#current : this.#connections.findEmpty(this.#fail);
  }

  /** A place that is taken for a round trip would starve the busy ones of many names, and hold up prefetched jobs. */
  #lookWithoutPlace(): void {
    this.#state = { name: 'empty', since: performance.now(), started: this.#capacity.started };
    const onAnswer = (hasReady: boolean): void => {
      if (hasReady) this.#poll();
    };
    hasReadyJob(this.#current.connection, this.#connections.source.tubes).then(onAnswer, this.#fail);
  }

  #poll(): void {
    if (this.#state.name === 'empty') this.#state = ASKING;
    this.#capacity.offer();
  }

  readonly #onConnected = (): void => {
    if (this.#state.name === 'stopped') return;
    this.#state = ASKING;
    this.#capacity.addSource(this);
  };

  readonly #onAnswer = (job: Reservation | undefined): void => {
    const hasPlace = this.#inFlight.ended(job);
    if (this.#state.name === 'stopped') {
      void job?.tryHandBack();
      if (hasPlace) this.#capacity.unclaim(this.limits);
    } else if (job) {
      this.#prefetch?.note(job, false);
      // A job that has stalled must not stall again for another job's fault, having only waited.
      if (job.lacksBody || (job.stalls > 0 && !hasPlace)) this.#beginReturn();
      this.#foundJob(job, hasPlace);
    } else {
      this.#foundNoJob();
      this.#endReturnIfDone();
      if (hasPlace) this.#capacity.unclaim(this.limits);
      else this.#capacity.offer();
    }
  };

  readonly #onNoAnswer = (error: unknown): void => {
    this.#fail(error);
    if (this.#inFlight.ended(undefined)) this.#capacity.unclaim(this.limits);
  };

  readonly #onWaitEnded = (job: Reservation | undefined): void => {
    if (this.#state.name === 'stopped') {
      void job?.tryHandBack();
    } else if (job) {
      this.#prefetch?.note(job, true);
      this.#foundJob(job, false);
    } else {
      this.#foundNoJob();
      this.#connections.retireEmpty(this.#current);
      this.#capacity.offer();
    }
  };

  #foundJob(job: Reservation, hasPlace: boolean): void {
    this.#state = ASKING;
    this.#pollTimer.reset();
    if (this.#isReturning) this.#unplaced.handBack(job);
    if (this.#isReturning || this.#capacity.quarantine.intercepts(job, this)) {
      if (hasPlace) this.#capacity.unclaim(this.limits);
    } else if (hasPlace) {
      this.#observer.next(job);
      this.#capacity.offer();
    } else {
      this.#unplaced.add(job);
    }
  }

  #beginReturn(): void {
    if (!this.#prefetch?.isAuto) return;
    this.#prefetch.shut();
    this.#isReturning = true;
  }

  #endReturnIfDone(): void {
    if (!this.#isReturning || this.#unplaced.handingBack + this.#inFlight.count > 0) return;
    this.#isReturning = false;
    this.#poll();
  }

  #foundNoJob(): void {
    this.#prefetch?.noteEmpty(this);
    this.#state = { name: 'empty', since: performance.now(), started: this.#capacity.started };
    this.#observer.next(undefined);
  }

  readonly #fail = (error: unknown): void => {
    if (this.#state.name !== 'stopped') this.#observer.error(error);
  };
}

const LONGEST_POLL_MS = 20;

/** Says when to ask an empty server again, if no connection can wait on it: after 1, 2, 4 and so on up to 20 ms. */
class PollTimer {
  readonly #poll: () => void;
  #timer: NodeJS.Timeout | undefined;
  #ms = 1;

  constructor(poll: () => void) {
    this.#poll = poll;
  }

  /** Does nothing if it is running already. */
  start(): void {
    this.#timer ??= setTimeout(this.#onTimer, this.#ms);
  }

  /** Goes back to the shortest interval. */
  reset(): void {
    this.#ms = 1;
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  readonly #onTimer = (): void => {
    this.#timer = undefined;
    this.#ms = Math.min(LONGEST_POLL_MS, this.#ms * 2);
    this.#poll();
  };
}
