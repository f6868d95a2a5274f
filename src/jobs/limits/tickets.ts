// A shared limit is counted in **tickets**: small jobs in a tube of their own, with a copy on every server. A worker puts
// its tickets first and counts afterwards, and takes back those that are over the limit. Of any workers that do so at
// once, the last to count sees the tickets of all the others. So no lock is needed, no server is the limit's home, and
// nothing stores the limit's number. This is a stored format: `docs/contributing/formats.md` describes it.
import type { Connection } from '../../beanstalk/connection.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { performance } from '../../common/real-time.js';
import { limitTimings } from '../../common/timings.js';
import type { RateLimit } from '../model/index.js';
import { DEFAULT_TIMING, limitTube, type TubeView, viewTube } from '../protocol/index.js';
import type { LimitServers } from './limit-servers.js';

const BODY = '{"version":1}';
/** The most old tickets that one count clears away. */
const MAX_SWEPT = 1000;

const ignore = (): undefined => undefined;
const toSeconds = (ms: number): number => Math.ceil(ms / 1000);

class Ticket {
  /** Its id on each server that has it. */
  readonly copies = new Map<Connection, number>();
  /** The ids of its stubs, if it is for a place. */
  readonly stubs = new Map<Connection, number>();
  readonly takenAt = performance.now();
  isDropped = false;

  /** `asked` are the servers on which it has been counted. */
  constructor(readonly asked: Set<Connection>) {}
}

/** One worker's tickets of one limit. */
export abstract class Tickets {
  /** How many more the limit had room for, when it last took any. */
  lastRoom = 0;
  /** Those that no job has started with, the oldest first. */
  protected spare: Ticket[] = [];
  /** Connections on which it is clearing away old tickets. */
  readonly #sweeping = new WeakSet<Connection>();

  constructor(
    protected readonly servers: LimitServers,
    protected readonly tube: string,
    readonly max: number,
  ) {}

  /** How many jobs may start now. It first drops the tickets that are good no more. */
  countSpare(): number {
    const { connected } = this.servers;
    const isGood = (ticket: Ticket): boolean =>
      connected.length > 0 && connected.every((each) => ticket.asked.has(each)) && this.isGood(ticket);
    for (const ticket of this.spare) if (!isGood(ticket)) this.drop(ticket);
    return (this.spare = this.spare.filter(({ isDropped }) => !isDropped)).length;
  }

  /** How many spare tickets it could have, by a look that takes none. */
  async countPossible(connections: readonly Connection[]): Promise<number> {
    const rooms = await this.servers.each(connections, (connection) => this.#roomOn(connection));
    return rooms.length === 0 ? 0 : this.countSpare() + Math.max(0, Math.min(...rooms));
  }

  /** Tries to have `count` spare tickets. */
  async fillUp(connections: readonly Connection[], count: number): Promise<void> {
    const tickets = Array.from({ length: count - this.countSpare() }, () => new Ticket(new Set(connections)));
    if (tickets.length === 0) return;
    const rooms = await this.servers.each(connections, (connection) =>
      this.enter(connection, tickets, () => this.#roomOn(connection)),
    );
    this.lastRoom = rooms.length === 0 ? -tickets.length : Math.min(...rooms);
    for (const ticket of tickets.splice(0, Math.max(0, -this.lastRoom))) this.drop(ticket);
    this.spare.push(...tickets);
  }

  /** Gives back all spare tickets but `count`. */
  trim(count: number): void {
    for (const ticket of this.spare.splice(0, Math.max(0, this.spare.length - count))) this.drop(ticket);
  }

  /** A job starts with a spare ticket. `ttr` is the job's. */
  abstract start(ttr: number): void;

  protected abstract isGood(ticket: Ticket): boolean;

  /** How many tickets of the tube count. */
  protected abstract countIn(view: TubeView): number;

  /** Makes the tickets count on one server, and resolves to what `then` finds behind them. */
  protected abstract enter(
    connection: Connection,
    tickets: readonly Ticket[],
    then: () => Promise<number>,
  ): Promise<number>;

  protected put(connection: Connection, delay: number): Promise<number> {
    return connection.put({ tube: this.tube, pri: 0, delay, ttr: MAX_UINT32, body: BODY });
  }

  /** Puts a job in place of the one that `ids` has for the server, which are the ticket's `copies` or its `stubs`. */
  protected async add(
    connection: Connection,
    ticket: Ticket,
    ids: Map<Connection, number>,
    delay: number,
  ): Promise<number> {
    const id = await this.put(connection, delay);
    const old = ids.get(connection);
    if (old !== undefined) this.#delete(connection, old);
    ids.set(connection, id);
    if (ticket.isDropped) this.drop(ticket);
    return id;
  }

  protected drop(ticket: Ticket): void {
    ticket.isDropped = true;
    for (const ids of [ticket.copies, ticket.stubs]) {
      for (const [connection, id] of ids) this.#delete(connection, id);
      ids.clear();
    }
  }

  #delete(connection: Connection, id: number): void {
    void this.servers.each([connection], () => connection.delete(id));
  }

  /** It is negative if the limit is passed. */
  async #roomOn(connection: Connection): Promise<number> {
    const view = await viewTube(connection, this.tube);
    if (view.ready > 0 && !this.#sweeping.has(connection)) this.#sweep(connection, Math.min(MAX_SWEPT, view.ready));
    return this.max - this.countIn(view);
  }

  /** A ticket becomes ready when its time is over or its worker is gone. It then counts no more. */
  #sweep(connection: Connection, count: number): void {
    const takeOne = (): Promise<unknown> => connection.reserve(0).then((job) => job && connection.delete(job.id));
    this.#sweeping.add(connection);
    connection.watch(this.tube);
    const swept = Promise.all(Array.from({ length: count }, takeOne));
    connection.unwatch(this.tube);
    void swept.catch(ignore).then(() => this.#sweeping.delete(connection));
  }
}

/** Each start is a ticket that is delayed for one period, which gives a sliding window. */
export class RateTickets extends Tickets {
  readonly #periodSeconds: number;
  readonly #started: Ticket[] = [];

  constructor(servers: LimitServers, jobTube: string, { max, perMs }: RateLimit) {
    super(servers, limitTube('rate', jobTube), max);
    this.#periodSeconds = perMs / 1000;
  }

  start(): void {
    this.#started.push(...this.spare.splice(0, 1));
  }

  /** Replaces the tickets of the jobs that have started by those whose period begins now. Returns how many. */
  record(): number {
    const started = this.#started.splice(0);
    const putAll = (connection: Connection): Promise<unknown> =>
      Promise.all(
        started.map(async ({ copies }) => {
          const [id, stored] = [copies.get(connection), this.put(connection, this.#periodSeconds)];
          // In the same write, since two tickets for one start would turn others away.
          await Promise.all([stored, id !== undefined && connection.delete(id)]);
        }),
      );
    if (started.length > 0) void this.servers.each(this.servers.connected, putAll);
    return started.length;
  }

  /** The first ticket is delayed for longer, in case its worker is killed as the job starts. */
  protected isGood({ takenAt }: Ticket): boolean {
    return performance.now() - takenAt < limitTimings.startWithinMs;
  }

  protected countIn({ delayed }: TubeView): number {
    return delayed;
  }

  protected async enter(
    connection: Connection,
    tickets: readonly Ticket[],
    then: () => Promise<number>,
  ): Promise<number> {
    const delay = this.#periodSeconds + toSeconds(limitTimings.startWithinMs);
    const added = Promise.all(tickets.map((ticket) => this.add(connection, ticket, ticket.copies, delay)));
    return (await Promise.all([added, then()]))[1];
  }
}

/**
 * Each running job is a ticket that its worker keeps reserved, so the server frees those of a worker that is killed. A ttr
 * would not do for one that freezes, since beanstalkd often misses the deadline of a silent connection. So each ticket
 * has a **stub**: a delayed job, which its worker keeps replacing. The count is that of whichever are fewer.
 */
export class PlaceTickets extends Tickets {
  readonly #running: Ticket[] = [];
  /** Those that may serve no further job. */
  readonly #spent = new WeakSet<Ticket>();
  /** The longest ttr of its jobs. A stub must outlast a handler that blocks for that long. */
  #jobTtr = DEFAULT_TIMING.ttr;
  #renewedAt = performance.now();

  constructor(servers: LimitServers, jobTube: string, max: number) {
    super(servers, limitTube('places', jobTube), max);
  }

  get running(): number {
    return this.#running.length;
  }

  start(ttr: number): void {
    this.#running.push(...this.spare.splice(0, 1));
    if (ttr <= this.#jobTtr) return;
    this.#renewStubs(ttr);
    for (const connection of this.servers.connected) connection.flush();
  }

  /** A job has ended. Its ticket serves the next, which then needs no round trip. */
  finish(): void {
    const spent = this.#running.findIndex((ticket) => this.#spent.has(ticket));
    this.spare.push(...this.#running.splice(Math.max(0, spent), 1));
  }

  /** Keeps the tickets counting, also on servers that have come back. */
  async tend(): Promise<void> {
    if (performance.now() - this.#renewedAt > limitTimings.renewMs) this.#renewStubs(this.#jobTtr);
    await this.servers.each(await this.servers.reach(), (connection) => {
      const missing = this.#running.filter(({ asked }) => !asked.has(connection));
      // Others may have filled the limit there meanwhile.
      for (const ticket of missing) {
        this.#spent.add(ticket);
        ticket.asked.add(connection);
      }
      return this.enter(connection, missing, () => Promise.resolve(0));
    });
  }

  protected isGood(ticket: Ticket): boolean {
    return !this.#spent.has(ticket) && !this.#hasLapsed(ticket) && [...ticket.copies.keys()].every(({ open }) => open);
  }

  protected countIn({ running, delayed }: TubeView): number {
    return Math.min(running, delayed);
  }

  /** A ticket is delayed until it is reserved, so that nobody takes it for an old one. */
  protected async enter(
    connection: Connection,
    tickets: readonly Ticket[],
    then: () => Promise<number>,
  ): Promise<number> {
    const add = (ticket: Ticket): Promise<[number, number]> =>
      Promise.all([this.add(connection, ticket, ticket.copies, this.#stubSeconds), this.#addStub(connection, ticket)]);
    const ids = await Promise.all(tickets.map(add));
    const [reserved, room] = await Promise.all([Promise.all(ids.map(([id]) => connection.reserveJob(id))), then()]);
    return reserved.every(Boolean) ? room : -Infinity;
  }

  get #stubSeconds(): number {
    return Math.min(MAX_UINT32, this.#jobTtr + 2 * toSeconds(limitTimings.renewMs));
  }

  #addStub(connection: Connection, ticket: Ticket): Promise<number> {
    return this.add(connection, ticket, ticket.stubs, this.#stubSeconds);
  }

  /** Whether this worker was frozen for so long that others may have taken the ticket's place. */
  #hasLapsed({ takenAt }: Ticket): boolean {
    return performance.now() - Math.max(takenAt, this.#renewedAt) > this.#stubSeconds * 1000 - limitTimings.renewMs;
  }

  #renewStubs(jobTtr: number): void {
    const tickets = [...this.#running, ...this.spare];
    for (const ticket of tickets) if (this.#hasLapsed(ticket)) this.#spent.add(ticket);
    [this.#jobTtr, this.#renewedAt] = [jobTtr, performance.now()];
    void this.servers.each(this.servers.connected, (connection) =>
      Promise.all(tickets.filter(({ stubs }) => stubs.has(connection)).map((each) => this.#addStub(connection, each))),
    );
  }
}
