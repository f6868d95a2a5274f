import type { StandardSchemaV1 } from '@standard-schema/spec';
import { checkFunction, checkMs, show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { MAX_TIMER_MS } from '../../common/limits.js';
import { opaque } from '../../common/opaque.js';
import { checkOptionNames } from '../../common/option-names.js';
import { workerTimings } from '../../common/timings.js';
import { emitIsolated, type ReadonlySignal, Signal } from '../../signal/index.js';
import { checkEventName, Group } from '../events/index.js';
import {
  type AnyJobs,
  checkSchema,
  type EventJob,
  type HandlerResult,
  type IfArgsOptional,
  type Job,
  type JobName,
  type JobOf,
  logFailure,
  messageOf,
  type Outcome,
  type RateLimit,
  type ReserveOptions,
  type RetryPolicy,
  type ScheduleOptions,
  type SharedLimits,
  StateError,
  type TlsOptions,
  tracing,
  untraced,
  type ValueOf,
} from '../model/index.js';
import { tubeOf } from '../protocol/index.js';
import { ConsumerRun } from './consumer-run.js';
import { DeclaredSchedules, type HandlerEntry, Handlers } from './handlers.js';
import { checkPolicy } from './retry-policy.js';
import { checkNameLimits, checkReserveOptions } from './settings.js';

/**
 * A symbol cannot collide with a member of a user's subclass. It is registered, for the ES module and CommonJS builds.
 */
const CONTROL = Symbol.for('signalstalk.consumer');

/**
 * What the command, a test queue and the NestJS module may know and change of a consumer.
 *
 * @internal
 */
export interface ConsumerControl {
  readonly isWorking: () => boolean;
  readonly reachesServer: () => boolean;
  /** Whether `start` has anything to do. */
  readonly hasWork: () => boolean;
  /** The groups that it serves, each with its event. */
  readonly groups: () => readonly Group[];
  /** The `tls` option of its latest run, or else its own. A consumer of an older release lacks this. */
  readonly tls?: () => TlsOptions | undefined;
  /** The command prints each outcome, and exits once the consumer has stopped. */
  isRunByCommand: boolean;
  /** It holds for the runs that begin afterwards. */
  ignoresRateLimits: boolean;
}

/**
 * Undefined for anything but a consumer.
 *
 * @internal
 */
export const controlOf = (consumer: unknown): ConsumerControl | undefined =>
  (consumer as { [CONTROL]?: ConsumerControl } | null | undefined)?.[CONTROL];

/** The retry policy here is the default for every job of the consumer. */
export interface ConsumerOptions extends ReserveOptions, RetryPolicy {
  /** The group for which `on` handles events, such as the name of this service. Up to 200 characters. Default: none. */
  group?: string | undefined;
}

/** The options of one job name. */
export interface HandlerOptions<Args = unknown> extends RetryPolicy {
  /** Any Standard Schema. Hooks and handler get its output, and a job that fails it is buried. Default: none. */
  schema?: StandardSchemaV1<unknown, Args> | undefined;
  /** The tube to take these jobs from. Default: the codec's, or else their name. */
  tube?: string | undefined;
  /** How many jobs of this name may run at once, within the consumer's own limit. It needs a tube of its own. */
  concurrency?: number | undefined;
  /** How often jobs of this name may start, within the consumer's own limit. It needs a tube of its own. */
  rateLimit?: RateLimit | undefined;
  /** Limits on this name over all the workers that declare them. It needs a tube of its own, and beanstalkd 1.12. */
  shared?: SharedLimits | undefined;
}

/** The options of one group's event. */
export interface EventHandlerOptions<Args = unknown> extends Omit<HandlerOptions<Args>, 'tube'> {
  /** Default: the consumer's. */
  group?: string | undefined;
}

/** What follows the expression in `schedule`. The arguments may be left out where `{}` would do. */
type ScheduleArgs<Args> = IfArgsOptional<
  Args,
  [options?: ScheduleOptions<Args>],
  [options: ScheduleOptions<Args> & { args: Args }]
>;

/** What a hook is called with. Narrowing on `job.name` narrows `job.args`. */
export type HookArgs<Jobs> = [name: JobName<Jobs>, args: Jobs[JobName<Jobs>], job: JobOf<Jobs>];

/** `log` and `logger` are one choice, so a `logger` among the overrides wins over the consumer's own `log`. */
function withOverrides(own: ConsumerOptions, overrides: ConsumerOptions): ConsumerOptions {
  const given = Object.entries(overrides).filter(([, value]) => value !== undefined);
  const choosesLog = overrides.log !== undefined || overrides.logger !== undefined;
  return { ...own, ...Object.fromEntries(given), log: choosesLog ? overrides.log : own.log };
}

/** Checks what `job` and `on` have in common. */
function entryOf(handler: HandlerEntry['handler'], options: HandlerOptions, tube: string): HandlerEntry {
  const { attempts, backoff, onFailure } = options;
  const entry = {
    handler: checkFunction('handler', handler),
    tube,
    isTubeGiven: options.tube !== undefined,
    limits: checkNameLimits(options),
    policy: { attempts, backoff, onFailure },
    schema: checkSchema(options.schema),
  };
  checkPolicy(entry.policy);
  return entry;
}

/**
 * Runs jobs: `reserves` and `runJob`, with the work being the before hooks, the handler and the after hooks. `Jobs`
 * maps names to arguments, and `Values` maps names to what their handlers give to requests.
 */
export class Consumer<Jobs = AnyJobs, Values = unknown> implements AsyncDisposable {
  readonly #options: ConsumerOptions;
  readonly #handlers = new Handlers();
  readonly #schedules = new DeclaredSchedules(this.#handlers);
  readonly #outcomes = new Signal<[outcome: Outcome]>();
  #run: ConsumerRun | undefined;
  #tlsOfRun: TlsOptions | undefined;
  readonly #control: ConsumerControl = {
    isWorking: () => this.#run !== undefined,
    reachesServer: () => this.#run?.reachesServer ?? false,
    hasWork: () => this.#handlers.entries.length + this.#schedules.size > 0,
    groups: () => [...this.#handlers.ofEvents.values()].map(({ group }) => group),
    tls: () => this.#tlsOfRun ?? this.#options.tls,
    isRunByCommand: false,
    ignoresRateLimits: false,
  };

  /** How each attempt ended. A slot that throws is logged, and changes nothing. */
  readonly outcomes = this.#outcomes.asObservable() as unknown as ReadonlySignal<[outcome: Outcome<JobOf<Jobs>>]>;

  constructor(options: ConsumerOptions = {}) {
    checkOptionNames('Consumer', options);
    checkReserveOptions(options);
    checkPolicy(options);
    if (options.group !== undefined) checkEventName('group', options.group);
    this.#options = { ...options };
  }

  /** Sets the handler for a name. It returns a value, a promise, an Observable or an async generator, or throws. */
  job<Name extends JobName<Jobs>, Args extends Jobs[Name] = Jobs[Name]>(
    name: Name,
    handler: (args: NoInfer<Args>, job: Job<NoInfer<Args>, Name>) => HandlerResult<ValueOf<Values, Name>>,
    options?: HandlerOptions<Args>,
  ): this;
  job(name: string, handler: HandlerEntry['handler'], options: HandlerOptions = {}): this {
    checkOptionNames('consumer.job', options);
    const entry = entryOf(handler, options, tubeOf(name, options.tube, this.#options.codec));
    this.#handlers.check(name, entry);
    this.#checkNotRunning(`job ${show(name)}`);
    this.#handlers.byName.set(name, entry);
    return this;
  }

  /**
   * Subscribes a group to an event, and sets the handler for the group's copies, which are jobs like any other. Once
   * `start` has resolved, the group gets every later event, also while none of its workers runs.
   */
  on<Name extends JobName<Jobs>, Args extends Jobs[Name] = Jobs[Name]>(
    event: Name,
    handler: (args: NoInfer<Args>, job: EventJob<NoInfer<Args>, Name>) => unknown,
    options?: EventHandlerOptions<Args>,
  ): this;
  on(event: string, handler: (args: unknown, job: never) => unknown, options: EventHandlerOptions = {}): this {
    checkOptionNames('consumer.on', options);
    checkEventName('event', event);
    const name = options.group ?? this.#options.group;
    if (name === undefined) {
      const fix = "Give the consumer or this handler one, such as { group: 'billing' }.";
      throw new InvalidInputError('group', `A handler for the event ${show(event)} needs a group. ${fix}`);
    }
    const group = new Group(event, checkEventName('group', name));
    const entry = { ...entryOf(handler as HandlerEntry['handler'], options, group.tube), group };
    if (this.#handlers.ofEvents.has(group.tube)) {
      throw new InvalidInputError('event', `The group ${show(name)} has a handler for ${show(event)} already.`);
    }
    this.#checkNotRunning(`event ${show(event)}`);
    this.#handlers.ofEvents.set(group.tube, entry);
    return this;
  }

  /**
   * Enqueues the job `name` at each tick of `cron`, which has five fields, or six with the seconds first. However many
   * workers declare the same schedule, each tick makes one job. It fires between `start` and `stop`.
   *
   * - An expression is an interval if it matches all 24 hours, or has a `*` or a `/` in its minutes or seconds. Any
   *   other is a list of fixed times, which matters when the clocks change.
   * - In a rolling deploy, the version of the worker that started last fires. New times start from the present, and any
   *   other change keeps the next tick. A new `id` makes a second schedule.
   * - Its state is kept on every server, and for 7 days after its first missed tick. Running workers put it back on a
   *   server that has lost it. Two workers make one job as long as they reach one server in common.
   */
  schedule<Name extends JobName<Jobs>>(name: Name, cron: string, ...options: ScheduleArgs<Jobs[Name]>): this;
  schedule(name: string, cron: string, options: ScheduleOptions = {}): this {
    this.#checkNotRunning(`schedule ${show(name)}`);
    checkOptionNames('consumer.schedule', options);
    this.#schedules.add(name, cron, options, checkReserveOptions(this.#options).codec);
    return this;
  }

  /** Adds a hook that runs before every handler, within the job's time limit. A throw fails the attempt. */
  before(hook: (...args: HookArgs<Jobs>) => unknown): this {
    return this.#add(this.#handlers.before, hook);
  }

  /**
   * Adds a hook that runs after every handler that succeeded, within the job's time limit. A throw fails the attempt.
   */
  after(hook: (...args: HookArgs<Jobs>) => unknown): this {
    return this.#add(this.#handlers.after, hook);
  }

  /** Adds a hook for each attempt that threw or timed out. It runs once the job is settled, and cannot affect it. */
  error(hook: (error: unknown, ...args: HookArgs<Jobs>) => unknown): this {
    return this.#add(this.#handlers.error, hook);
  }

  /**
   * Wraps the before hooks, the handler and the after hooks, which `next` runs. The first one added is outermost.
   *
   * It must return or await `next()`. If it returns anything but undefined, that replaces a single result.
   *
   * Each job starts with the `AsyncLocalStorage` stores of the call to `start`. A store that a hook or a handler enters
   * before its first `await` lasts for the rest of that job. To enter one later, call `storage.run(store, next)` here.
   */
  use(middleware: (job: JobOf<Jobs>, next: () => Promise<unknown>) => unknown): this {
    return this.#add(this.#handlers.middleware, middleware);
  }

  /**
   * Starts working, unless it is already. Resolves once each server has been tried once, reachable or not. With
   * groups it also waits until a server has stored them, or until `stop`.
   * It stops again and rejects if a schedule is too big for a server.
   */
  async start(overrides?: ConsumerOptions): Promise<void> {
    const run = this.#begin('start', overrides);
    try {
      await run.started();
    } catch (error) {
      await this.#giveUp(run);
      throw error;
    }
  }

  /**
   * Works until no job is ready or running here, then stops. It does not wait for delayed jobs or paused tubes, and
   * starts no schedule. Rejects with an `UnreachableError` if a server cannot be asked.
   */
  async drain(overrides?: ConsumerOptions): Promise<void> {
    const run = this.#begin('drain', overrides);
    try {
      await run.drained(workerTimings.graceMs);
    } finally {
      await this.#giveUp(run);
    }
  }

  /**
   * Reserves no more and lets running jobs finish. After `graceMs` (default 25000) they are aborted and handed back,
   * with no attempt used. It may be called again with a shorter grace, and the consumer can be started again
   * afterwards. An idle consumer takes up to a second, so that a job which arrives just then is handed back too.
   */
  async stop(options: { graceMs?: number | undefined } = {}): Promise<void> {
    checkOptionNames('consumer.stop', options);
    const { graceMs = workerTimings.graceMs } = options;
    const ms = graceMs === Infinity ? MAX_TIMER_MS : checkMs('graceMs', graceMs, 0);
    if (this.#run) await this.#end(this.#run, ms);
  }

  /** The same as `stop`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /** @internal */
  get [CONTROL](): ConsumerControl | undefined {
    // A test's mock may have the prototype, and nothing else.
    return #control in this ? this.#control : undefined;
  }

  #add(hooks: unknown[], hook: unknown): this {
    hooks.push(checkFunction('hook', hook));
    return this;
  }

  #checkNotRunning(what: string): void {
    if (this.#run) throw new StateError(`Cannot add the ${what} to a running consumer. Add it before start().`);
  }

  #begin(mode: 'start' | 'drain', overrides: ConsumerOptions = {}): ConsumerRun {
    checkOptionNames('Consumer', overrides);
    if (this.#run?.stopping)
      throw new StateError('The consumer is stopping. Wait for stop() before starting it again.');
    if (this.#run) return this.#run;

    const options = withOverrides(this.#options, overrides);
    if (options.group !== this.#options.group && this.#handlers.ofEvents.size > 0) {
      throw new InvalidInputError('group', `${mode}() cannot change the group. Give it to the Consumer, or to on().`);
    }
    const { ignoresRateLimits } = this.#control;
    if (ignoresRateLimits) options.rateLimit = undefined;
    const settings = {
      ...checkReserveOptions(options),
      ...this.#handlers.tubes(!ignoresRateLimits),
      ignoresRateLimits,
    };
    this.#handlers.checkTubes(settings.codec);
    const schedules = mode === 'start' ? this.#schedules.forRun(settings.codec) : [];
    if (settings.tubes.length + schedules.length === 0) {
      throw new StateError('The consumer has no jobs. Add one with job() before start().');
    }
    const run = untraced(() => new ConsumerRun(settings, checkPolicy(options), this.#handlers, schedules));
    const logThrow = (error: unknown, job: Job): void =>
      settings.log(`A slot of outcomes threw: ${messageOf(error)}`, { code: 'OUTCOME_SLOT_THREW', job, error });
    run.outcomes.connect((outcome) => emitIsolated(this.#outcomes, (error) => logThrow(error, outcome.job), outcome));
    // A failure is never silent. But the command has printed it already on the console that the log goes to.
    run.unheardFailures.connect((job, error) => {
      if (!this.#control.isRunByCommand || (options.log ?? options.logger)) logFailure(settings.log, job, error);
    });
    this.#tlsOfRun = options.tls;
    return (this.#run = run);
  }

  /** Whoever has stopped it meanwhile chose the grace. */
  #giveUp(run: ConsumerRun): Promise<void> {
    return this.#end(run, run.stopping ? MAX_TIMER_MS : workerTimings.graceMs);
  }

  async #end(run: ConsumerRun, graceMs: number): Promise<void> {
    await run.stop(graceMs);
    if (this.#run === run) this.#run = undefined;
    // The command exits next, and gives the worker's file no chance to export its last spans.
    if (this.#control.isRunByCommand) await tracing.tracer?.flush();
  }
}

opaque(Consumer, 'Consumer');
