import { isIP } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { Fifo } from '../common/fifo.js';
import { clearTimeout, setTimeout } from '../common/real-time.js';
import { connectionTimings } from '../common/timings.js';
import { Watchdog } from '../common/watchdog.js';
import { type Address, isTls } from './address.js';
import { ConnectionError, ServerReplyError } from './errors.js';
import { FiveBeansClient } from './fivebeans-client.js';
import { type Reply, ReplyReader } from './reply-reader.js';
import { describeTlsProblem } from './tls-problems.js';
import { TlsSettings } from './tls-settings.js';
import { WriteBuffer } from './write-buffer.js';

type Problems = Readonly<Record<string, string>>;

const OF_TCP: Problems = {
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'connection reset',
  EPIPE: 'connection closed',
  ENOTFOUND: 'no such host',
};

const OF_UNIX: Problems = {
  ...OF_TCP,
  ECONNREFUSED: 'the file is there, but no server listens on it',
  ENOENT: 'no such socket',
  ENOTDIR: 'a part of the path is not a folder',
  EACCES: 'no permission to write to the socket, or to enter its folder',
  EAGAIN: 'too many connections are waiting for the server',
};

/** What the system's error on a socket to `address` means, followed by its code. */
function describeProblem(address: Address, error: NodeJS.ErrnoException): string {
  const code = error.code ?? error.name;
  return `${('path' in address ? OF_UNIX : OF_TCP)[code] ?? describeTlsProblem(error) ?? error.message} (${code})`;
}

/** Why a server may hang up before its first answer. stunnel gives no reason in either case. */
function guessAtHangUp(address: Address): string {
  if ('path' in address) return '';
  return isTls(address) ? '; the proxy may not reach its beanstalkd' : '; if it speaks TLS, write tls://';
}

/** The commands that fivebeans writes, by its names for them. */
export type FivebeansCommand =
  | 'use'
  | 'watch'
  | 'ignore'
  | 'release'
  | 'bury'
  | 'peek'
  | 'peek_ready'
  | 'peek_delayed'
  | 'peek_buried'
  | 'pause_tube'
  | 'list_tube_used'
  | 'list_tubes'
  | 'stats';

/** The replies that a command may get, and what each means. One of `REFUSALS` is a `ServerReplyError`. */
export type Answers<T> = Readonly<Record<string, (reply: Reply) => T | ServerReplyError>>;

export interface SocketOptions {
  /** How long the server may be silent while it owes an answer. */
  readonly timeoutMs: number;
  /** Lets the process end while no answer is due. */
  readonly unrefWhenIdle?: boolean;
}

/** All sockets read into this, and copy from it at once. */
const READ_BUFFER = Buffer.allocUnsafe(65_536);
/**
 * beanstalkd writes each reply by itself, and a write that has to wake the reader costs both sides far more. This many
 * replies take it over a millisecond, so they are left to gather for that long.
 */
const MANY_REPLIES = 200;

type Step = 'looking up its name' | 'connecting' | 'starting TLS' | 'connected';

// A class, since after one burst of puts V8 would make every such literal in the old generation, and so keep each job
// that it leads to until a full collection.
class PendingCommand {
  constructor(
    readonly answers: Answers<unknown>,
    readonly resolve: (value: never) => void,
    readonly reject: (error: Error) => void,
  ) {}
}

/** The protocol's errors. Any other unexpected reply means another kind of server, or answers that are out of step. */
const REFUSALS =
  /^(OUT_OF_MEMORY|INTERNAL_ERROR|BAD_FORMAT|UNKNOWN_COMMAND|DRAINING|EXPECTED_CRLF|JOB_TOO_BIG|NOT_IGNORED)$/;
const FOREIGN = 'it does not speak the beanstalk protocol';

/**
 * One socket, on which every command gets its reply or is rejected. fivebeans connects and writes the commands, but
 * for the few that every job needs. The replies are read here, since its reader drops ids and hands server text to an
 * old YAML parser.
 */
export class CommandSocket {
  /** Resolves, with the cause, once the socket is gone. */
  readonly closed: Promise<ConnectionError>;
  readonly #server: string;
  readonly #client: InstanceType<typeof FiveBeansClient<FivebeansCommand>>;
  readonly #writes: WriteBuffer;
  readonly #watchdog: Watchdog;
  readonly #unrefWhenIdle: boolean;
  readonly #pending = new Fifo<PendingCommand>();
  #error: ConnectionError | undefined;
  #step: Step;
  #closing = false;
  #keepsProcess = true;
  #closeTimer: NodeJS.Timeout | undefined;

  constructor(address: Address, { timeoutMs, unrefWhenIdle = false }: SocketOptions) {
    this.#server = address.label;
    this.#unrefWhenIdle = unrefWhenIdle;
    this.#watchdog = new Watchdog(timeoutMs, () => this.destroy(this.silence(timeoutMs), { timedOut: true }));

    const reader = new ReplyReader((reply) => this.#answer(reply));
    let hasAnswered = false;
    /** Returns whether to go on reading. */
    const callback = (length: number, bytes: Uint8Array): boolean => {
      hasAnswered = true;
      this.#watchdog.heard();
      if (!reader.push(Buffer.from(bytes.subarray(0, length)))) this.destroy(FOREIGN);
      if (this.#pending.size < MANY_REPLIES || length === READ_BUFFER.length) return true;
      setTimeout(() => socket.resume(), 1);
      return false;
    };
    const onread = { buffer: READ_BUFFER, callback };
    const guess = (): string => (this.#step === 'connected' && !hasAnswered ? guessAtHangUp(address) : '');
    const onError = (cause: NodeJS.ErrnoException): void => {
      const isHangUp = cause.code === 'ECONNRESET' || cause.code === 'EPIPE';
      this.destroy(describeProblem(address, cause) + (isHangUp ? guess() : ''), { cause });
    };
    // fivebeans hands its port to `net.connect`, which takes options in that place.
    const host = 'host' in address ? address.host : undefined;
    const client = (this.#client = new FiveBeansClient<FivebeansCommand>(undefined, { ...address, onread }));
    if ('host' in address && isTls(address)) {
      // fivebeans cannot open such a socket, but writes to any.
      const tls = address.tls ?? new TlsSettings();
      client.stream = tls.connect(address.host, address.port, onread).on('error', onError);
    } else {
      client.on('error', onError).connect();
    }

    const socket = client.stream.setNoDelay(true).setKeepAlive(true, connectionTimings.keepAliveMs);
    this.#writes = new WriteBuffer(socket);
    const begin = (step: Step): void => {
      this.#step = step;
      // A short limit holds for each step of connecting, and a long one for all of them together.
      if (timeoutMs < connectionTimings.silenceMs) this.#watchdog.heard();
    };
    this.#step = host === undefined || isIP(host) ? 'connecting' : 'looking up its name';
    socket.on('lookup', () => begin('connecting')).on('secureConnect', () => begin('connected'));
    socket.on('connect', () => begin(isTls(address) ? 'starting TLS' : 'connected'));
    socket.on('end', () => this.destroy(`the server closed the connection${guess()}`));
    this.closed = new Promise((resolve) => socket.on('close', () => resolve(this.destroy())));
  }

  /** Whether it takes commands. */
  get open(): boolean {
    return !this.#error && !this.#closing;
  }

  /** Whether every command has been answered. */
  get idle(): boolean {
    return this.#pending.size === 0;
  }

  /** Describes a silence of `ms`, with the step that is slow. */
  silence(ms: number): string {
    const silent = `no answer for ${ms} ms`;
    // beanstalkd takes the start of a handshake for a command, and waits for the end of the line.
    if (this.#step === 'starting TLS') return `${silent} to the TLS handshake; the server may not speak TLS`;
    return this.#step === 'connected' ? `connected, but ${silent}` : `${silent} while ${this.#step}`;
  }

  /** Sends a command, in one write with the others of this tick. */
  protected send<T>(command: FivebeansCommand, args: readonly (string | number)[], answers: Answers<T>): Promise<T> {
    if (this.open) {
      this.#writes.spill();
      this.#client[command](...args, undefined);
      this.#client.handlers.pop();
    }
    return this.#expect(answers, 0);
  }

  /**
   * `send` for a command as it goes on the wire, which saves the two buffers and the reader that fivebeans makes for
   * each. The server may take `waitMs` more to answer it.
   */
  protected sendRaw<T>(command: string | Uint8Array, answers: Answers<T>, waitMs = 0): Promise<T> {
    if (this.open) this.#writes.add(command);
    return this.#expect(answers, waitMs);
  }

  /** Writes the commands of this tick now, since code that blocks the event loop may run before the tick ends. */
  flush(): void {
    this.#writes.flush();
  }

  /** Says whether the socket keeps the process alive, as it does at first. */
  keepProcess(keep: boolean): void {
    // On a socket that has no handle, each of these calls adds a listener.
    if (keep === this.#keepsProcess) return;
    this.#keepsProcess = keep;
    this.#client.stream[keep ? 'ref' : 'unref']();
  }

  /** Takes no more commands, and hangs up once those that were sent are answered. */
  close(): Promise<ConnectionError> {
    this.#closing = true;
    if (this.idle) this.hangUp();
    return this.closed;
  }

  /** Half-closes the socket. A job that the server hands over after that cannot be settled. */
  hangUp(): void {
    this.#closing = true;
    // Ending a socket lets out what it holds back, and this one has yet to check the server's certificate.
    if ((this.#client.stream as Partial<TLSSocket>).authorized === false) this.destroy();
    if (this.#error || this.#closeTimer) return;
    this.#writes.flush();
    this.keepProcess(true);
    this.#client.stream.end();
    this.#closeTimer = setTimeout(() => this.destroy(), connectionTimings.closeMs);
  }

  /** Drops the socket now, and rejects every command that is still due. */
  destroy(problem = 'connection closed', options?: ErrorOptions & { timedOut?: boolean }): ConnectionError {
    if (this.#error) return this.#error;
    const error = (this.#error = new ConnectionError(this.#server, problem, options));
    this.#watchdog.stop();
    clearTimeout(this.#closeTimer);
    this.#client.stream.destroy();
    for (const pending of this.#pending.takeAll()) pending.reject(error);
    return error;
  }

  #expect<T>(answers: Answers<T>, waitMs: number): Promise<T> {
    if (!this.open) return Promise.reject(this.#error ?? new ConnectionError(this.#server, 'connection closed'));
    if (this.idle) {
      this.#watchdog.expect();
      if (this.#unrefWhenIdle) this.keepProcess(true);
    }
    if (waitMs > 0) this.#watchdog.allow(waitMs);
    return new Promise((resolve, reject) => this.#pending.push(new PendingCommand(answers, resolve, reject)));
  }

  #answer(reply: Reply): void {
    const pending = this.#pending.shift();
    if (!pending) {
      this.destroy('it answered a command that was not sent');
      return;
    }
    const answer = pending.answers[reply.word];
    const result: unknown = answer?.(reply);
    if (result instanceof Error) pending.reject(result);
    else if (answer) pending.resolve(result as never);
    else if (REFUSALS.test(reply.word)) pending.reject(new ServerReplyError(this.#server, reply.word));
    else pending.reject(this.destroy(FOREIGN));

    if (!this.idle) return;
    this.#watchdog.rest();
    if (this.#closing) this.hangUp();
    else if (this.#unrefWhenIdle) this.keepProcess(false);
  }
}
