import type { StandardSchemaV1 } from '@standard-schema/spec';
import { concat, fromEvent, ignoreElements, lastValueFrom, map, type Observable, takeUntil } from 'rxjs';
import { SchemaError, UnknownJobError } from '../errors.js';
import type { HeldJob } from '../running/held-job.js';
import { perform } from '../running/work.js';
import type { Job, RetryPolicy } from '../types.js';

type Hook = (name: string, args: unknown, job: Job) => unknown;
export type ErrorHook = (error: unknown, name: string, args: unknown, job: Job) => unknown;
type Middleware = (job: Job, next: () => Promise<unknown>) => unknown;

/** What `Consumer.job` was told about one name. */
export interface HandlerEntry {
  readonly handler: (args: unknown, job: Job) => unknown;
  readonly tube: string;
  readonly policy: RetryPolicy;
  readonly schema: StandardSchemaV1 | undefined;
}

const runHooks = (hooks: readonly Hook[], job: HeldJob): Observable<never>[] =>
  hooks.map((hook) => perform([job], () => hook(job.name, job.args, job)).pipe(ignoreElements()));

/** The result of `work` as a promise, which rejects when the job aborts. */
async function untilAborted(job: HeldJob, work: () => unknown): Promise<unknown> {
  const { signal } = job;
  signal.throwIfAborted();
  const aborted = fromEvent(signal, 'abort').pipe(map(() => signal.throwIfAborted()));
  return lastValueFrom(perform([job], work).pipe(takeUntil(aborted)));
}

/** A consumer's handlers, hooks and middleware, and the work that they make of a job. */
export class Handlers {
  readonly byName = new Map<string, HandlerEntry>();
  readonly before: Hook[] = [];
  readonly after: Hook[] = [];
  readonly error: ErrorHook[] = [];
  readonly middleware: Middleware[] = [];

  /** Checks the arguments, then runs the middleware around the phases. */
  work(job: HeldJob): unknown {
    const entry = this.byName.get(job.name);
    if (!entry) throw new UnknownJobError(job.name);
    const { schema } = entry;
    if (!schema) return this.#wrapped(job, entry, 0);
    return concat(
      perform([job], () => validate(job, schema)).pipe(ignoreElements()),
      perform([job], () => this.#wrapped(job, entry, 0)),
    );
  }

  #wrapped(job: HeldJob, entry: HandlerEntry, depth: number): unknown {
    const middleware = this.middleware[depth];
    if (!middleware) return this.#phases(job, entry);
    return middleware(job, () => untilAborted(job, () => this.#wrapped(job, entry, depth + 1)));
  }

  #phases(job: HeldJob, { handler }: HandlerEntry): unknown {
    if (this.before.length + this.after.length === 0) return handler(job.args, job);
    const handle = perform([job], () => handler(job.args, job));
    return concat(...runHooks(this.before, job), handle, ...runHooks(this.after, job));
  }
}

/** Replaces the job's arguments with what the schema makes of them. */
async function validate(job: HeldJob, schema: StandardSchemaV1): Promise<void> {
  const result = await schema['~standard'].validate(job.args);
  if (result.issues) throw new SchemaError(result.issues);
  job.args = result.value;
}
