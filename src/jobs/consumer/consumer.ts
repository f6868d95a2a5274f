import type { StandardSchemaV1 } from '@standard-schema/spec';
import { checkFunction, checkMs, checkSpelling, invalid, show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { MAX_TIMER_MS } from '../../common/limits.js';
import { opaque } from '../../common/opaque.js';
import { type ReadonlySignal, Signal } from '../../signal/index.js';
import { tubeOf } from '../client-options.js';
import { messageOf, StateError } from '../errors.js';
import type { Log } from '../log.js';
import { checkNames } from '../option-names.js';
import { checkReserveOptions, checkTubes, type ReserveOptions } from '../reserving/reserve-options.js';
import { checkPolicy } from '../running/retry-policy.js';
import type { AnyJobs, Job, JobName, JobOf, Outcome, RetryPolicy } from '../types.js';
import { ConsumerRun } from './consumer-run.js';
import { type HandlerEntry, Handlers } from './handlers.js';

const GRACE_MS = 30_000;

/** The command sets this key on a consumer whose outcomes it prints. The two may come from different copies. */
export const OUTCOMES_PRINTED = Symbol.for('signalstalk.outcomesPrinted');

/** The retry policy here is the default for every job of the consumer. */
export interface ConsumerOptions extends ReserveOptions, RetryPolicy {}

/** The options of one job name. */
export interface HandlerOptions<Args = unknown> extends RetryPolicy {
  /** Any Standard Schema. Hooks and handler get its output, and a job that fails it is buried. Default: none. */
  schema?: StandardSchemaV1<unknown, Args> | undefined;
  /** The tube to take these jobs from. Default: their name. */
  tube?: string | undefined;
}

/** What a hook is called with. Narrowing on `job.name` narrows `job.args`. */
export type HookArgs<Jobs> = [name: JobName<Jobs>, args: Jobs[JobName<Jobs>], job: JobOf<Jobs>];

/** Runs jobs: `reserves` and `runJob`, with the work being the before hooks, the handler and the after hooks. */
export class Consumer<Jobs = AnyJobs> implements AsyncDisposable {
  readonly #options: ConsumerOptions;
  readonly #log: Log;
  readonly #handlers = new Handlers();
  readonly #outcomes = new Signal<[outcome: Outcome]>();
  #run: ConsumerRun | undefined;

  /** How each attempt ended. A slot that throws is logged, and changes nothing. */
  readonly outcomes = this.#outcomes.asObservable() as unknown as ReadonlySignal<[outcome: Outcome<JobOf<Jobs>>]>;

  constructor(options: ConsumerOptions = {}) {
    this.#log = checkReserveOptions(options).log;
    checkPolicy(options);
    checkNames('Consumer', options, this.#log);
    this.#options = { ...options };
  }

  /** Sets the handler for a name. It returns a value, a promise or an Observable, and fails the attempt by throwing. */
  job<Name extends JobName<Jobs>, Args extends Jobs[Name] = Jobs[Name]>(
    name: Name,
    handler: (args: NoInfer<Args>, job: Job<NoInfer<Args>, Name>) => unknown,
    options?: HandlerOptions<Args>,
  ): this;
  job(name: string, handler: HandlerEntry['handler'], options: HandlerOptions = {}): this {
    const { schema, tube, ...policy } = options;
    const entry = { handler: checkFunction('handler', handler), tube: tubeOf(name, tube), policy, schema };
    checkPolicy(policy);
    checkNames('consumer.job', options, this.#log);
    if (schema !== undefined && !('~standard' in Object(schema))) throw invalid('schema', 'a Standard Schema', schema);
    if (this.#handlers.byName.has(name))
      throw new InvalidInputError('name', `Job ${show(name)} has a handler already.`);
    if (this.#run)
      throw new StateError(`Cannot add the job ${show(name)} to a running consumer. Add it before start().`);
    this.#handlers.byName.set(name, entry);
    return this;
  }

  /** Adds a hook that runs before every handler, within the job's time limit. A throw fails the attempt. */
  before(hook: (...args: HookArgs<Jobs>) => unknown): this {
    return this.#add(this.#handlers.before, hook);
  }

  /** Adds a hook that runs after every handler that succeeded, within the job's time limit. A throw fails the attempt. */
  after(hook: (...args: HookArgs<Jobs>) => unknown): this {
    return this.#add(this.#handlers.after, hook);
  }

  /** Adds a hook for each attempt that threw or timed out. It runs once the job is settled, and cannot affect it. */
  error(hook: (error: unknown, ...args: HookArgs<Jobs>) => unknown): this {
    return this.#add(this.#handlers.error, hook);
  }

  /** Wraps the before hooks, the handler and the after hooks, which `next` runs. The first one added is outermost. */
  use(middleware: (job: JobOf<Jobs>, next: () => Promise<unknown>) => unknown): this {
    return this.#add(this.#handlers.middleware, middleware);
  }

  /** Starts working, unless it is already. Resolves once each server has been tried once, reachable or not. */
  async start(overrides?: ConsumerOptions): Promise<void> {
    await this.#begin(overrides).started();
  }

  /**
   * Works until no job is ready or running here, then stops. It does not wait for delayed jobs or paused tubes. Rejects
   * with an `UnreachableError` if a server cannot be asked.
   */
  async drain(overrides?: ConsumerOptions): Promise<void> {
    const run = this.#begin(overrides);
    try {
      await run.drained(GRACE_MS);
    } finally {
      // Whoever stopped it meanwhile chose the grace.
      await this.#end(run, run.stopping ? MAX_TIMER_MS : GRACE_MS);
    }
  }

  /**
   * Reserves no more and lets running jobs finish. After `graceMs` (default 30000) they are aborted and handed back, with
   * no attempt used. It may be called again with a shorter grace, and the consumer can be started again afterwards.
   * An idle consumer takes up to a second, so that a job which arrives just then is handed back too.
   */
  async stop(options: { graceMs?: number | undefined } = {}): Promise<void> {
    checkSpelling(options, 'graceMs', 'grace', 'timeout');
    checkNames('consumer.stop', options, this.#log);
    const { graceMs = GRACE_MS } = options;
    const ms = graceMs === Infinity ? MAX_TIMER_MS : checkMs('graceMs', graceMs, 0);
    if (this.#run) await this.#end(this.#run, ms);
  }

  /** The same as `stop`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /**
   * Static, so that it cannot collide with a member of a user's subclass.
   *
   * @internal
   */
  static isWorking(consumer: Consumer): boolean {
    return #run in consumer && consumer.#run !== undefined;
  }

  #add(hooks: unknown[], hook: unknown): this {
    hooks.push(checkFunction('hook', hook));
    return this;
  }

  #begin(overrides: ConsumerOptions = {}): ConsumerRun {
    if (this.#run?.stopping)
      throw new StateError('The consumer is stopping. Wait for stop() before starting it again.');
    if (this.#run) return this.#run;
    const entries = [...this.#handlers.byName.values()];
    if (entries.length === 0) throw new StateError('The consumer has no jobs. Add one with job() before start().');

    const given = Object.entries(overrides).filter(([, value]) => value !== undefined);
    const options: ConsumerOptions = { ...this.#options, ...Object.fromEntries(given) };
    const settings = { ...checkReserveOptions(options), tubes: checkTubes(entries.map(({ tube }) => tube)) };
    checkNames('Consumer', overrides, settings.log);
    const report = (error: unknown): void => settings.log(`A slot of outcomes threw: ${messageOf(error)}`);
    return (this.#run = new ConsumerRun(settings, checkPolicy(options), this.#handlers, {
      isObserved: () => this.#outcomes.observed,
      isPrinted: () => OUTCOMES_PRINTED in this && options.logger === undefined,
      emit: (outcome) => this.#outcomes.emitIsolated(report, outcome),
    }));
  }

  async #end(run: ConsumerRun, graceMs: number): Promise<void> {
    await run.stop(graceMs);
    if (this.#run === run) this.#run = undefined;
  }
}

opaque(Consumer, 'Consumer');
