import { randomUUID } from 'node:crypto';
import { defer, type Observable } from 'rxjs';
import { checkInteger, checkMs, invalid } from '../../common/checks.js';
import type { Log } from '../../common/log-entry.js';
import { opaque } from '../../common/opaque.js';
import { checkOptionNames } from '../../common/option-names.js';
import { encodeEvent } from '../events/index.js';
import {
  type AnyJobs,
  type ClientOptions,
  type Codec,
  EnqueueAllError,
  type EnqueueArgs,
  EnqueueError,
  type JobName,
  type JobOptions,
  type NewJob,
  type Published,
  type PublishOptions,
  type Receipt,
  type ReplyAddress,
  StateError,
  tracing,
  type ValueOf,
} from '../model/index.js';
import {
  checkClientOptions,
  checkTiming,
  type EncodedJob,
  encodeJob,
  ServerPool,
  type Timing,
  timingOf,
} from '../protocol/index.js';
import { cancelJob, checkReceipt, serverNamedBy } from './cancel.js';
import { BulkPut, MAX_IN_FLIGHT, settleAll } from './enqueue-all.js';
import { JobSender } from './job-sender.js';
import type { OrderedPuts } from './ordered-puts.js';
import { Publication, Publisher } from './publisher.js';
import { Requests } from './requests.js';
import { TracedSend } from './traced-send.js';

/** `pri`, `delay` and `ttr` are the defaults for this producer's jobs. */
export interface ProducerOptions extends ClientOptions, Pick<JobOptions, 'pri' | 'delay' | 'ttr'> {
  /** How many servers a job tries in a row. Default: all of them. */
  tries?: number | undefined;
  /**
   * How long a job keeps trying while no server takes it, and how long a server may stay silent. By default that is
   * 5000, but the next server of a pool is tried after a silence of 250, or of 1000 if the job has been written.
   *
   * If the slow server then stores the job too, the producer deletes that copy, or logs that a worker has it. A server
   * that has failed is tried last for 5 seconds. Only the server's silence counts, and not a block of this process.
   */
  timeoutMs?: number | undefined;
}

/** The options of `request`. */
export interface RequestOptions extends JobOptions {
  /** How long the request may take, from subscribing to its end. Its job is then cancelled. Default: no limit. */
  withinMs?: number | undefined;
}

/**
 * A job that was checked and encoded, and that `close` waits for until it is `done`.
 *
 * @internal
 */
export interface Draft<Stored = Receipt> {
  readonly args: unknown;
  /** One try, through `puts` if those are given. */
  send(puts?: OrderedPuts): Promise<Stored>;
  done(): void;
}

/**
 * Puts jobs on a server, or on a pool with failover. It connects when first used. `Jobs` maps names to arguments, and
 * `Values` maps names to what their requests emit.
 */
export class Producer<Jobs = AnyJobs, Values = unknown> implements AsyncDisposable {
  readonly #pool: ServerPool;
  readonly #sender: JobSender;
  readonly #codec: Codec;
  readonly #log: Log;
  readonly #defaults: Timing;
  #inFlight = 0;
  readonly #onIdle: (() => void)[] = [];
  #closing: Promise<void> | undefined;
  /** Made for the first request. */
  #requests: Requests | undefined;
  /** Made for the first event. */
  #publisher: Publisher | undefined;

  constructor(options: ProducerOptions = {}) {
    checkOptionNames('Producer', options);
    const settings = checkClientOptions(options);
    const { tries = settings.servers.length, timeoutMs } = options;
    if (timeoutMs !== undefined) checkMs('timeoutMs', timeoutMs);
    this.#pool = new ServerPool(settings, { timeoutMs });
    this.#sender = new JobSender(this.#pool, checkInteger('tries', tries, 1));
    this.#codec = settings.codec;
    this.#log = settings.log;
    this.#defaults = checkTiming(options, timingOf(settings.codec));
  }

  /**
   * Resolves once a server has stored the job. Rejects with an `EnqueueError` if none took it within `timeoutMs`, and
   * for bad input with an `InvalidInputError` or a `JobTooBigError`. Missing arguments are `{}`.
   */
  enqueue<Name extends JobName<Jobs>>(name: Name, ...rest: EnqueueArgs<Jobs[Name]>): Promise<Receipt>;
  async enqueue(name: string, args?: unknown, options: JobOptions = {}): Promise<Receipt> {
    this.#begin();
    try {
      checkOptionNames('enqueue', options);
      return await this.#put(this.#encode(name, args, options));
    } finally {
      this.#end();
    }
  }

  /** Tries each server once, and resolves to false if none took the job. It still rejects for bad input. */
  tryEnqueue<Name extends JobName<Jobs>>(name: Name, ...rest: EnqueueArgs<Jobs[Name]>): Promise<boolean>;
  async tryEnqueue(name: string, args?: unknown, options: JobOptions = {}): Promise<boolean> {
    try {
      checkOptionNames('enqueue', options);
      await this.#whileOpen(() => this.#put(this.#encode(name, args, options), 'put'));
      return true;
    } catch (error) {
      if (error instanceof EnqueueError) return false;
      throw error;
    }
  }

  /**
   * Stores many jobs, reading `jobs` as it goes with at most 1024 in flight. Resolves to a result for each, in order.
   * If any was not stored, it rejects with an `EnqueueAllError`, which has those results.
   */
  async enqueueAll(
    jobs: Iterable<NewJob<Jobs>> | AsyncIterable<NewJob<Jobs>>,
  ): Promise<PromiseSettledResult<Receipt>[]> {
    const given = Object(jobs) as object;
    if (given !== jobs || !(Symbol.iterator in given || Symbol.asyncIterator in given)) {
      throw invalid('jobs', 'an array or another iterable of jobs', jobs);
    }
    const bulk = new BulkPut((job, how) => this.#put(job, how));
    const store = (job: NewJob | null): Promise<Receipt> => {
      if (typeof job !== 'object' || job === null) throw invalid('job', 'an object with a name', job);
      checkOptionNames('enqueueAll', job);
      return bulk.put(this.#encode(job.name, job.args, job));
    };
    const results = await this.#whileOpen(() => settleAll(jobs, MAX_IN_FLIGHT, store, (result) => bulk.note(result)));
    if (results.some(({ status }) => status === 'rejected')) throw new EnqueueAllError(results);
    return results;
  }

  /**
   * Gives an event to every group that has subscribed to it, and to every live listener. Resolves once each group's copy
   * is stored. It rejects as `enqueue` does, and after an `EnqueueError` some groups may have got the event.
   */
  publish<Name extends JobName<Jobs>>(name: Name, ...rest: EnqueueArgs<Jobs[Name], PublishOptions>): Promise<Published>;
  async publish(name: string, args?: unknown, options: PublishOptions = {}): Promise<Published> {
    checkOptionNames('publish', options);
    const draft = this.draftEvent(name, args, options);
    try {
      return await draft.send();
    } finally {
      draft.done();
    }
  }

  /**
   * A job as an Observable of what its handler returns, emits or yields. Each subscription enqueues the job, and
   * unsubscribing cancels it. It fails with a `JobFailedError` if the job fails for good, with a `NoAnswerError` if its
   * ending is not known, and otherwise as `enqueue` rejects.
   *
   * - A value must be one that arguments may hold, and fit in a job with about 100 bytes to spare. Otherwise the
   *   request fails, and so does its job if that is a stream.
   * - A single result, or a stream's end, is sent once the after hooks and the middleware have succeeded.
   * - A generator waits while about 32 MiB are unread, and fails with `CALLER_TOO_SLOW` after 10 seconds of that. An
   *   Observable fails so at 64 MiB.
   * - A job that is deleted, lost or run by another client gives a `NoAnswerError` within about 2 seconds.
   * - An open request keeps the process alive. If the producer is killed, its jobs still run. Their values are deleted
   *   once nobody has listened for 3 seconds, as they are for a producer that is cut off so long.
   * - It needs a codec that carries headers.
   */
  request<Name extends JobName<Jobs>>(
    name: Name,
    ...rest: EnqueueArgs<Jobs[Name], RequestOptions>
  ): Observable<ValueOf<Values, Name>>;
  request(name: string, args?: unknown, options: RequestOptions = {}): Observable<unknown> {
    return defer(() => {
      this.#checkOpen();
      checkOptionNames('request', options);
      const withinMs = options.withinMs === undefined ? undefined : checkMs('withinMs', options.withinMs);
      this.#requests ??= new Requests(this.#pool, this.#log);
      return this.#requests.open(name, withinMs, (reply, hasEnded) =>
        this.#whileOpen(() => this.#put(this.#encode(name, args, options, reply), 'keepPutting', hasEnded)),
      );
    });
  }

  /**
   * Cancels a job that is waiting, delayed or running. Resolves to false if the job had ended. A running job's worker
   * notices within 5 seconds, and this rejects with a `StateError` if it has not after 12. The receipt may have been
   * stored as JSON.
   */
  cancel(receipt: Receipt): Promise<boolean> {
    return this.#whileOpen(() => {
      const job = checkReceipt(receipt);
      return cancelJob(serverNamedBy(job, this.#pool), job, this.#codec);
    });
  }

  /**
   * Takes no more jobs, waits until those that it has are stored, and hangs up. Open requests fail and are cancelled.
   */
  close(): Promise<void> {
    return (this.#closing ??= Promise.resolve().then(() => this.#close()));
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
  static idle<Jobs, Values>(producer: Producer<Jobs, Values>): Promise<void> {
    return producer.#inFlight === 0 ? Promise.resolve() : new Promise((resolve) => producer.#onIdle.push(resolve));
  }

  /** @internal */
  get closing(): boolean {
    return this.#closing !== undefined;
  }

  /** @internal */
  draft(name: string, args: unknown, options: JobOptions): Draft {
    const job = this.#encode(name, args, options);
    // This makes V8 join the pieces of the text now. Once the job has waited, that would cost far more to collect.
    Buffer.byteLength(job.body);
    return this.#draft(args, job, (sent, puts) => (puts ?? this.#sender).put(sent));
  }

  /** @internal */
  draftEvent(name: string, args: unknown, options: PublishOptions): Draft<Published> {
    const publication = new Publication(randomUUID());
    const event = encodeEvent(this.#codec, name, args, options, this.#defaults, publication.id);
    return this.#draft(args, event, (sent) =>
      (this.#publisher ??= new Publisher(this.#pool, this.#sender)).publish(publication, sent),
    );
  }

  /** @internal */
  orderedPuts(window: number): OrderedPuts | undefined {
    return this.#sender.orderedPuts(window);
  }

  #draft<Stored extends Receipt | Published>(
    args: unknown,
    job: EncodedJob,
    store: (job: EncodedJob, puts: OrderedPuts | undefined) => Promise<Stored>,
  ): Draft<Stored> {
    this.#begin();
    const traced = tracing.tracer && new TracedSend(tracing.tracer, this.#codec, job);
    return {
      args,
      send: (puts) => (traced ? traced.send((sent) => store(sent, puts)) : store(job, puts)),
      done: () => {
        traced?.done();
        this.#end();
      },
    };
  }

  #put(job: EncodedJob, how: 'put' | 'keepPutting' = 'keepPutting', isAbandoned?: () => boolean): Promise<Receipt> {
    const { tracer } = tracing;
    if (!tracer) return this.#sender[how](job, isAbandoned);
    return new TracedSend(tracer, this.#codec, job).sendOnce((sent) => this.#sender[how](sent, isAbandoned));
  }

  #checkOpen(): void {
    if (this.closing) throw new StateError('The producer is closed. Enqueue before close(), or make a new Producer.');
  }

  #begin(): void {
    this.#checkOpen();
    this.#inFlight++;
  }

  #end(): void {
    if (--this.#inFlight > 0) return;
    while (this.#onIdle.length > 0) this.#onIdle.pop()?.();
  }

  #encode(name: string, args: unknown, options: JobOptions, reply?: ReplyAddress): EncodedJob {
    return encodeJob(this.#codec, name, args, options, this.#defaults, reply && { reply });
  }

  /** Does `work`, which `close` then waits for. */
  async #whileOpen<T>(work: () => Promise<T>): Promise<T> {
    this.#begin();
    try {
      return await work();
    } finally {
      this.#end();
    }
  }

  async #close(): Promise<void> {
    await Promise.all([this.#requests?.close(), Producer.idle(this)]);
    await this.#publisher?.close();
    await this.#pool.close();
  }
}

opaque(Producer, 'Producer');
