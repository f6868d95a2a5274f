import { concat, fromEvent, ignoreElements, lastValueFrom, map, takeUntil } from 'rxjs';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import type { Group } from '../events/index.js';
import {
  type Codec,
  type Job,
  type RetryPolicy,
  type ScheduleOptions,
  UnknownJobError,
  validated,
} from '../model/index.js';
import { withSourceOf } from '../protocol/index.js';
import { Schedule } from '../schedules/index.js';
import type { HeldJob } from './held-job.js';
import type { PublicJob } from './public-job.js';
import type { NameLimits, ReserveSettings } from './settings.js';
import { ownSteps, perform } from './work.js';

export type Hook = (name: string, args: unknown, job: Job) => unknown;
export type ErrorHook = (error: unknown, name: string, args: unknown, job: Job) => unknown;
type Middleware = (job: Job, next: () => Promise<unknown>) => unknown;

/** What `Consumer.job` was told about one name, or `Consumer.on` about one group's event. */
export interface HandlerEntry {
  readonly handler: (args: unknown, job: Job) => unknown;
  readonly tube: string;
  readonly isTubeGiven: boolean;
  readonly policy: RetryPolicy;
  readonly limits: NameLimits | undefined;
  readonly schema: StandardSchemaV1 | undefined;
}

interface EventEntry extends HandlerEntry {
  readonly group: Group;
}

/** The work inside all middleware. */
type Phases = (held: HeldJob, handler: HandlerEntry['handler'], hooks: Handlers) => unknown;

/** The result of `work` as a promise, which rejects when the job aborts. */
async function resultOf(held: HeldJob, work: () => unknown): Promise<unknown> {
  const signal = held.ownSignal;
  signal.throwIfAborted();
  const aborted = fromEvent(signal, 'abort').pipe(map(() => signal.throwIfAborted()));
  return lastValueFrom(perform([held], work).pipe(takeUntil(aborted)));
}

/** A consumer's handlers, hooks and middleware, and the work that they make of a job. */
export class Handlers {
  readonly byName = new Map<string, HandlerEntry>();
  /** By their tubes, since several groups may have the same event. */
  readonly ofEvents = new Map<string, EventEntry>();
  readonly before: Hook[] = [];
  readonly after: Hook[] = [];
  readonly error: ErrorHook[] = [];
  readonly middleware: Middleware[] = [];

  get entries(): HandlerEntry[] {
    return [...this.byName.values(), ...this.ofEvents.values()];
  }

  entryFor({ name, tube }: Job): HandlerEntry | undefined {
    const ofEvent = this.ofEvents.get(tube);
    if (!ofEvent) return this.byName.get(name);
    return ofEvent.group.event === name ? ofEvent : undefined;
  }

  /** Throws unless `entry` may be added under `name`. */
  check(name: string, entry: HandlerEntry): void {
    if (this.byName.has(name)) throw new InvalidInputError('name', `Job ${show(name)} has a handler already.`);
    // A reserve cannot choose among the jobs of a tube, so a name at its limit would hold up the other.
    for (const [otherName, other] of this.byName) {
      if (other.tube !== entry.tube || !(entry.limits ?? other.limits)) continue;
      const problem = `Jobs ${show(otherName)} and ${show(name)} share the tube ${show(entry.tube)}.`;
      throw new InvalidInputError(
        'tube',
        `${problem} A job with its own concurrency, rateLimit or shared limits needs its own tube.`,
      );
    }
  }

  /** A run may bring another codec, whose producers would put the jobs where these handlers do not look. */
  checkTubes({ defaults }: Codec): void {
    for (const [name, { tube, isTubeGiven }] of this.byName) {
      if (isTubeGiven || tube === (defaults?.tube ?? name)) continue;
      const fix = 'Give it a tube, or give the codec to the Consumer.';
      throw new InvalidInputError('tube', `Job ${show(name)} was added before its codec was known. ${fix}`);
    }
  }

  /** The tubes to reserve from, with the limits and the groups of those that have any. */
  tubes(withRateLimits: boolean): Pick<ReserveSettings, 'tubes' | 'limitsByTube' | 'groupsByTube'> {
    const { entries } = this;
    const limitsByTube = new Map<string, NameLimits>();
    for (const { tube, limits } of entries) {
      if (limits)
        limitsByTube.set(tube, withRateLimits ? limits : { ...limits, rateLimit: undefined, shared: undefined });
    }
    const groupsByTube = new Map([...this.ofEvents].map(([tube, { group }]) => [tube, group]));
    return { tubes: [...new Set(entries.map(({ tube }) => tube))], limitsByTube, groupsByTube };
  }

  /** Checks the arguments, then runs the middleware around `phases`. */
  work(held: HeldJob, phases: Phases): unknown {
    const entry = this.entryFor(held.job);
    if (!entry) throw new UnknownJobError(held.job.name);
    const { schema } = entry;
    if (!schema) return this.#wrapped(held, entry, phases, 0);
    return ownSteps(
      concat(
        perform([held], () => validate(held.job, schema)).pipe(ignoreElements()),
        perform([held], () => this.#wrapped(held, entry, phases, 0)),
      ),
    );
  }

  #wrapped(held: HeldJob, entry: HandlerEntry, phases: Phases, depth: number): unknown {
    const middleware = this.middleware[depth];
    if (!middleware) return phases(held, entry.handler, this);
    return middleware(held.job, () => resultOf(held, () => this.#wrapped(held, entry, phases, depth + 1)));
  }
}

/** Replaces the job's arguments with what the schema makes of them. */
async function validate(job: PublicJob, schema: StandardSchemaV1): Promise<void> {
  job.args = withSourceOf(job.args, await validated(schema, job.args));
}

/**
 * A consumer's schedules. Each is checked at once, and made anew for each run, by when its tube and codec are final.
 */
export class DeclaredSchedules {
  readonly #handlers: Handlers;
  readonly #byId = new Map<string, (codec: Codec) => Schedule>();

  constructor(handlers: Handlers) {
    this.#handlers = handlers;
  }

  get size(): number {
    return this.#byId.size;
  }

  add(name: string, cron: string, given: ScheduleOptions, codec: Codec): void {
    const options = { ...given };
    const make = (codec: Codec): Schedule =>
      new Schedule(name, cron, { ...options, tube: options.tube ?? this.#handlers.byName.get(name)?.tube }, codec);
    const { id } = make(codec);
    if (this.#byId.has(id)) {
      throw new InvalidInputError('id', `There is a schedule ${show(id)} already. Give each of the two its own id.`);
    }
    this.#byId.set(id, make);
  }

  forRun(codec: Codec): Schedule[] {
    return [...this.#byId.values()].map((make) => make(codec));
  }
}
