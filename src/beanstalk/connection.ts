import { checkInteger } from '../common/checks.js';
import type { Log } from '../common/log-entry.js';
import type { Address } from './address.js';
import { type Answers, CommandSocket, type SocketOptions } from './command-socket.js';
import { JobTooBigError, ServerReplyError } from './errors.js';
import { DEFAULT_MAX_JOB_SIZE, DEFAULT_TUBE } from './limits.js';
import type { Reply } from './reply-reader.js';
import { readList, Stats } from './stats-reader.js';
import { checkTube } from './tube-name.js';

/** A job as the server hands it out. */
export interface StoredJob {
  readonly id: number;
  readonly body: Buffer;
  /** Whether the server has lost the body, or its end. */
  readonly torn: boolean;
}

/** A job to store. `delay` and `ttr` are seconds. */
export interface Put {
  readonly tube: string;
  readonly pri: number;
  readonly delay: number;
  readonly ttr: number;
  /** A string is stored as UTF-8. */
  readonly body: string | Uint8Array;
}

export interface ConnectionOptions extends SocketOptions {
  /** Hears of a job that the server buried of its own accord. */
  readonly log?: Log | undefined;
}

const nothing = (): undefined => undefined;
const job = ({ number, body, torn }: Reply): StoredJob => ({ id: number, body, torn });
const stats = ({ body }: Reply): Stats => new Stats(body);
const found = (word: string): Answers<boolean> => ({ [word]: () => true, NOT_FOUND: () => false });

const USE = { USING: nothing };
const WATCH = { WATCHING: nothing };
// DEADLINE_SOON comes only when no job is ready.
const RESERVE: Answers<StoredJob | undefined> = { RESERVED: job, TIMED_OUT: nothing, DEADLINE_SOON: nothing };
const PEEK: Answers<StoredJob | undefined> = { FOUND: job, NOT_FOUND: nothing };
const RESERVE_JOB = found('RESERVED');
const unsupported = (): 'unsupported' => 'unsupported';
const TRY_RESERVE_JOB: Answers<boolean | 'unsupported'> = {
  ...RESERVE_JOB,
  UNKNOWN_COMMAND: unsupported,
  BAD_FORMAT: unsupported,
};
const STATS: Answers<Stats | undefined> = { OK: stats, NOT_FOUND: nothing };
const DELETE = found('DELETED');
const RELEASE = found('RELEASED');
const BURY = found('BURIED');
const TOUCH = found('TOUCHED');
const KICK = found('KICKED');
const PAUSE = found('PAUSED');

const CRLF = Buffer.from('\r\n');

const checkId = (id: number): number => checkInteger('id', id, 0, Number.MAX_SAFE_INTEGER);

/**
 * The beanstalk commands on one socket. Names and numbers are checked before anything is written, and a bad one throws
 * at once. Commands are pipelined. A result of false or undefined is the server's NOT_FOUND.
 */
export class Connection extends CommandSocket {
  readonly server: string;
  /** Resolves once the server has answered for the first time. */
  readonly ready: Promise<Stats>;
  readonly #log: ConnectionOptions['log'];
  readonly #putAnswers: Answers<number> = {
    INSERTED: ({ number }) => number,
    // The server has no memory to queue the job, and it would stay buried. So it counts as refused.
    BURIED: ({ number }) => {
      this.delete(number).catch(nothing);
      return new ServerReplyError(this.server, 'OUT_OF_MEMORY');
    },
  };
  #maxJobSize: number | undefined;
  #instance = '';
  #tube = DEFAULT_TUBE;
  /** Each watched tube, with how many calls of `watch` have yet to be undone. */
  #watched = new Map([[DEFAULT_TUBE, 1]]);

  constructor(address: Address, options: ConnectionOptions) {
    super(address, options);
    this.server = address.label;
    this.#log = options.log;
    this.ready = this.stats();
    this.ready.then(
      (stats) => {
        this.#maxJobSize = stats.number('max-job-size') || DEFAULT_MAX_JOB_SIZE;
        this.#instance = stats.text('id');
      },
      (cause: unknown) => this.destroy('it refused to report its stats', { cause }),
    );
  }

  /** Whether `ready` has resolved. */
  get established(): boolean {
    return this.#maxJobSize !== undefined;
  }

  /** The largest body that this server takes, in bytes. Known once it is `ready`. */
  get maxJobSize(): number {
    return this.#maxJobSize ?? DEFAULT_MAX_JOB_SIZE;
  }

  /** The id of the server's process, which changes with each restart. Known once it is `ready`. */
  get instance(): string {
    return this.#instance;
  }

  /** Resolves to the new job's id. */
  put({ tube, pri, delay, ttr, body }: Put): Promise<number> {
    const size = Buffer.byteLength(body);
    const line = `put ${checkInteger('pri', pri)} ${checkInteger('delay', delay)} ${checkInteger('ttr', ttr)} ${size}\r\n`;
    if (size > this.maxJobSize) throw new JobTooBigError(size, this.maxJobSize, this.server);
    this.#use(tube);
    const command = typeof body === 'string' ? `${line}${body}\r\n` : Buffer.concat([Buffer.from(line), body, CRLF]);
    return this.sendRaw(command, this.#putAnswers);
  }

  /** Watches exactly `tubes`. The new ones come first, since the last watched tube cannot be ignored. */
  watchOnly(tubes: readonly string[]): Promise<unknown> {
    const unwanted = [...this.#watched.keys()].filter((tube) => !tubes.includes(tube));
    this.#watched = new Map(tubes.map((tube) => [checkTube('tube', tube), 1]));
    return Promise.all([
      ...tubes.map((tube) => this.send('watch', [tube], WATCH)),
      ...unwanted.map((tube) => this.send('ignore', [tube], WATCH)),
    ]);
  }

  isWatching(tube: string): boolean {
    return this.#watched.has(tube);
  }

  /** Watches `tube` as well, until `unwatch` has been called as often. It is in effect for the commands that follow. */
  watch(tube: string): void {
    const count = this.#watched.get(checkTube('tube', tube)) ?? 0;
    this.#watched.set(tube, count + 1);
    if (count === 0) this.#require('watch', tube, WATCH);
  }

  unwatch(tube: string): void {
    const count = this.#watched.get(tube) ?? 0;
    if (count > 1) this.#watched.set(tube, count - 1);
    else if (this.#watched.delete(tube)) this.#require('ignore', tube, WATCH);
  }

  /** Stops using the tube of the last put or peek, so that the server can forget that tube. */
  leaveTube(): void {
    this.#use(DEFAULT_TUBE);
  }

  /** Waits up to `seconds` for a job. Every later command of this connection waits with it. */
  reserve(seconds: number): Promise<StoredJob | undefined> {
    return this.sendRaw(`reserve-with-timeout ${checkInteger('seconds', seconds)}\r\n`, RESERVE, seconds * 1000);
  }

  /** Reserves a job that is buried, delayed or ready. beanstalkd has this from version 1.12. */
  reserveJob(id: number): Promise<boolean> {
    return this.sendRaw(`reserve-job ${checkId(id)}\r\n`, RESERVE_JOB);
  }

  /** `reserveJob` for a caller that can do without it on an older server. */
  tryReserveJob(id: number): Promise<boolean | 'unsupported'> {
    return this.sendRaw(`reserve-job ${checkId(id)}\r\n`, TRY_RESERVE_JOB);
  }

  delete(id: number): Promise<boolean> {
    return this.sendRaw(`delete ${checkId(id)}\r\n`, DELETE);
  }

  release(id: number, pri: number, delay: number): Promise<boolean> {
    const args = [checkId(id), checkInteger('pri', pri), checkInteger('delay', delay)];
    const buried = (): boolean => {
      this.#unbury(id).catch(nothing);
      return true;
    };
    return this.send('release', args, { ...RELEASE, BURIED: buried });
  }

  bury(id: number, pri: number): Promise<boolean> {
    return this.send('bury', [checkId(id), checkInteger('pri', pri)], BURY);
  }

  touch(id: number): Promise<boolean> {
    return this.sendRaw(`touch ${checkId(id)}\r\n`, TOUCH);
  }

  kickJob(id: number): Promise<boolean> {
    return this.sendRaw(`kick-job ${checkId(id)}\r\n`, KICK);
  }

  /**
   * Makes a reserved job ready again at no cost to it. A release alone would count as an attempt, and hanging up as a
   * stall. The kick tells this release from those. If it never arrives, the job waits a second and loses an attempt.
   */
  async handBack(id: number, pri: number): Promise<boolean> {
    const replies = Promise.all([this.release(id, pri, 1), this.kickJob(id)]);
    this.flush();
    return (await replies)[0];
  }

  peek(id: number): Promise<StoredJob | undefined> {
    return this.send('peek', [checkId(id)], PEEK);
  }

  peekReady(tube: string): Promise<StoredJob | undefined> {
    this.#use(tube);
    return this.send('peek_ready', [], PEEK);
  }

  peekDelayed(tube: string): Promise<StoredJob | undefined> {
    this.#use(tube);
    return this.send('peek_delayed', [], PEEK);
  }

  peekBuried(tube: string): Promise<StoredJob | undefined> {
    this.#use(tube);
    return this.send('peek_buried', [], PEEK);
  }

  pauseTube(tube: string, seconds: number): Promise<boolean> {
    return this.send('pause_tube', [checkTube('tube', tube), checkInteger('seconds', seconds)], PAUSE);
  }

  listTubes(): Promise<string[]> {
    return this.send('list_tubes', [], { OK: ({ body }) => readList(body) });
  }

  stats(): Promise<Stats> {
    return this.send('stats', [], { OK: stats });
  }

  statsJob(id: number): Promise<Stats | undefined> {
    return this.sendRaw(`stats-job ${checkId(id)}\r\n`, STATS);
  }

  statsTube(tube: string): Promise<Stats | undefined> {
    return this.sendRaw(`stats-tube ${checkTube('tube', tube)}\r\n`, STATS);
  }

  /** Resolves to whether the server answers. By then it has answered every earlier command too. */
  ping(): Promise<boolean> {
    return this.send('list_tube_used', [], { USING: () => true }).catch(() => false);
  }

  /** A server that has no memory to queue a released job buries it. */
  async #unbury(id: number): Promise<void> {
    if ((await this.kickJob(id)) || (await this.statsJob(id))?.text('state') !== 'buried') return;
    this.#log?.(`Job ${id}@${this.server} was buried by the server, which is out of memory. Retry it to run it.`, {
      code: 'JOB_BURIED_BY_SERVER',
      job: { id, server: this.server },
    });
  }

  #use(tube: string): void {
    if (tube === this.#tube) return;
    this.#tube = checkTube('tube', tube);
    this.#require('use', tube, USE);
  }

  /** If the server refuses this, the commands behind it reach another tube, so none of their replies may count. */
  #require(command: 'use' | 'watch' | 'ignore', tube: string, answers: Answers<undefined>): void {
    if (!this.open) return;
    this.send(command, [tube], answers).catch((cause: unknown) => this.destroy('it refused a tube', { cause }));
  }
}
