import { checkInteger, checkMs, checkSpelling, invalid } from '../../common/checks.js';
import { opaque } from '../../common/opaque.js';
import { checkClientOptions, tubeOf } from '../client-options.js';
import { EnqueueError, StateError } from '../errors.js';
import type { Log } from '../log.js';
import { checkNames } from '../option-names.js';
import type { AnyJobs, ClientOptions, Codec, IfArgsOptional, JobName, JobOptions, NewJob, Receipt } from '../types.js';
import type { EncodedJob } from './failover.js';
import { ServerPool } from './server-pool.js';
import { settleAll } from './settle-all.js';

/** `pri`, `delay` and `ttr` are the defaults for this producer's jobs. */
export interface ProducerOptions extends ClientOptions, Omit<JobOptions, 'tube'> {
  /** How many servers a job tries at most. Default: all of them. */
  tries?: number | undefined;
  /**
   * How long a server may stay silent before it is given up on. By default that is 5000, but the next server of a pool
   * is tried after 250, or after 1000 if the job has been written.
   */
  timeoutMs?: number | undefined;
}

/** What follows a job's name in `enqueue`. The arguments may be left out where `{}` would do. */
export type EnqueueArgs<Args> = IfArgsOptional<
  Args,
  [args?: Args, options?: JobOptions],
  [args: Args, options?: JobOptions]
>;

/**
 * A job that was checked and encoded, and that `close` waits for until it is `done`.
 *
 * @internal
 */
export interface Draft {
  send(): Promise<Receipt>;
  done(): void;
}

type Timing = Readonly<Record<'pri' | 'delay' | 'ttr', number>>;

/** What a job gets unless its producer or its own options say otherwise. */
export const DEFAULT_TIMING: Timing = { pri: 65_536, delay: 0, ttr: 120 };
const MAX_IN_FLIGHT = 1024;

function checkTiming(options: JobOptions, defaults: Timing): Timing {
  checkSpelling(options, 'pri', 'priority');
  const { pri, delay, ttr } = options;
  return {
    pri: pri === undefined ? defaults.pri : checkInteger('pri', pri),
    delay: delay === undefined ? defaults.delay : checkInteger('delay', delay),
    ttr: ttr === undefined ? defaults.ttr : checkInteger('ttr', ttr),
  };
}

/** Puts jobs on a server, or on a pool with failover. It connects when first used. */
export class Producer<Jobs = AnyJobs> implements AsyncDisposable {
  readonly #pool: ServerPool;
  readonly #codec: Codec;
  readonly #log: Log;
  readonly #defaults: Timing;
  #inFlight = 0;
  readonly #onIdle: (() => void)[] = [];
  #closing: Promise<void> | undefined;

  constructor(options: ProducerOptions = {}) {
    const settings = checkClientOptions(options);
    checkSpelling(options, 'timeoutMs', 'timeout');
    const { tries = settings.servers.length, timeoutMs } = options;
    if (timeoutMs !== undefined) checkMs('timeoutMs', timeoutMs);
    this.#pool = new ServerPool(settings, checkInteger('tries', tries, 1), timeoutMs);
    this.#codec = settings.codec;
    this.#log = settings.log;
    this.#defaults = checkTiming(options, DEFAULT_TIMING);
    checkNames('Producer', options, this.#log);
  }

  /**
   * Resolves once a server has stored the job. Rejects with an `EnqueueError` if none took it, and for bad input with
   * an `InvalidInputError` or a `JobTooBigError`. Missing arguments are `{}`.
   */
  enqueue<Name extends JobName<Jobs>>(name: Name, ...rest: EnqueueArgs<Jobs[Name]>): Promise<Receipt>;
  async enqueue(name: string, args?: unknown, options: JobOptions = {}): Promise<Receipt> {
    this.#begin();
    try {
      return await this.#pool.put(this.#encode('enqueue', name, args, options));
    } finally {
      this.#end();
    }
  }

  /** Resolves to false where `enqueue` rejects with an `EnqueueError`. It still rejects for bad input. */
  async tryEnqueue<Name extends JobName<Jobs>>(name: Name, ...rest: EnqueueArgs<Jobs[Name]>): Promise<boolean> {
    try {
      await this.enqueue(name, ...rest);
      return true;
    } catch (error) {
      if (error instanceof EnqueueError) return false;
      throw error;
    }
  }

  /** Stores many jobs, reading `jobs` as it goes with at most 1024 in flight. Resolves to a result for each, in order. */
  async enqueueAll(
    jobs: Iterable<NewJob<Jobs>> | AsyncIterable<NewJob<Jobs>>,
  ): Promise<PromiseSettledResult<Receipt>[]> {
    const given = Object(jobs) as object;
    if (given !== jobs || !(Symbol.iterator in given || Symbol.asyncIterator in given)) {
      throw invalid('jobs', 'an array or another iterable of jobs', jobs);
    }
    this.#begin();
    try {
      return await settleAll(jobs, MAX_IN_FLIGHT, (job: NewJob | null) => {
        if (typeof job !== 'object' || job === null) throw invalid('job', 'an object with a name', job);
        return this.#pool.put(this.#encode('enqueueAll', job.name, job.args, job));
      });
    } finally {
      this.#end();
    }
  }

  /** Takes no more jobs, waits for those that it has, and hangs up. */
  close(): Promise<void> {
    return (this.#closing ??= Producer.idle(this).then(() => this.#pool.close()));
  }

  /** The same as `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /**
   * Resolves once `producer` has no job under way.
   *
   * @internal
   */
  static idle<Jobs>(producer: Producer<Jobs>): Promise<void> {
    return producer.#inFlight === 0 ? Promise.resolve() : new Promise((resolve) => producer.#onIdle.push(resolve));
  }

  /** @internal */
  get closing(): boolean {
    return this.#closing !== undefined;
  }

  /** @internal */
  draft(name: string, args: unknown, options: JobOptions): Draft {
    const job = this.#encode('enqueueTo', name, args, options);
    this.#begin();
    return { send: () => this.#pool.put(job), done: () => this.#end() };
  }

  #begin(): void {
    if (this.closing) throw new StateError('The producer is closed. Enqueue before close(), or make a new Producer.');
    this.#inFlight++;
  }

  #end(): void {
    if (--this.#inFlight > 0) return;
    while (this.#onIdle.length > 0) this.#onIdle.pop()?.();
  }

  #encode(
    caller: 'enqueue' | 'enqueueAll' | 'enqueueTo',
    name: string,
    args: unknown = {},
    options: JobOptions,
  ): EncodedJob {
    const tube = tubeOf(name, options.tube);
    const { pri, delay, ttr } = checkTiming(options, this.#defaults);
    checkNames(caller, options, this.#log);
    const body = this.#codec.encode(name, args);
    // Bytes are copied, since a codec may reuse its buffer before a retry.
    return { name, args, tube, pri, delay, ttr, body: typeof body === 'string' ? body : Buffer.from(body) };
  }
}

opaque(Producer, 'Producer');
