import type { Subscription } from 'rxjs';
import type { WriteMethod } from '../common/outbox-interface.js';
import { opaque } from '../common/opaque.js';
import { emitPhases, Emitter, type Phase, type ReadonlySignal } from '../phases/index.js';
import { CommittedSlots } from './committed-signal.js';
import type { Lifecycle, LifecycleOptions, RecordEvents, WriteEvent } from './lifecycle.js';
import { RecordJobs } from './record-jobs.js';

/** The side of a lifecycle that an adapter drives. */
export interface LifecycleControl {
  /** Runs one phase for the model's listeners, then for the record's own. */
  run(phase: Phase, event: keyof RecordEvents<object>, record: object): Promise<void>;
  /** Runs the on and after phases of a validation that failed. */
  invalid(record: object, error: unknown): Promise<void>;
  /** Whether an `enqueue` or a `publish` for this kind of write is subscribed. */
  hasJobs(event: WriteEvent): boolean;
  /** Writes the jobs that go with a write. Undefined if there are none. */
  writeJobs(event: WriteEvent, record: object, transaction: unknown): Promise<void> | undefined;
  /** Fires `committed`. Never rejects. */
  commit(event: WriteEvent, record: object): Promise<void>;
}

type Declaration = [outbox: unknown, name: string, toArgs: unknown, options?: unknown];

/** What a lifecycle asks of its adapter. */
interface OrmAdapter {
  /** Called for each `enqueue` and `publish`, so that an application with none pays nothing for it. */
  guardJobs(): void;
  detach(): void;
}

/** The console prints all of an error's properties, and any of them may hold a secret, as an HTTP client's does. */
function withoutSecrets(thrown: unknown): Error {
  const textOf = (key: string): string | undefined => {
    try {
      const value: unknown = Reflect.get(Object(thrown), key);
      return typeof value === 'string' ? value : undefined;
    } catch {
      return undefined;
    }
  };
  const name = textOf('name') ?? 'Error';
  const message = Object(thrown) === thrown ? (textOf('message') ?? 'An object with no message') : String(thrown);
  const [heading, stack] = [`${name}: ${message}`, textOf('stack')];
  // Sequelize gives its errors a stack without their message.
  const full = stack === undefined ? heading : stack.includes(message) ? stack : `${heading}\n${stack}`;
  return Object.assign(new Error(message), { stack: full }, name !== 'Error' && { name });
}

function print(event: WriteEvent, safe: Error): void {
  console.error(`A committed('${event}') slot failed. The write itself is in the database.`, safe);
}

const logError = (error: unknown, event: WriteEvent): void => print(event, withoutSecrets(error));

/** A lifecycle, whatever the ORM. */
export class RecordEmitter<R extends object, Invalid = unknown>
  extends Emitter<RecordEvents<R, Invalid>>
  implements Lifecycle<R, Invalid>, LifecycleControl
{
  readonly #own = new WeakMap<object, Emitter<RecordEvents<R, Invalid>>>();
  readonly #commits = { create: new CommittedSlots(), update: new CommittedSlots(), remove: new CommittedSlots() };
  readonly #jobs: Partial<Record<WriteEvent, RecordJobs>> = {};
  readonly #onError: NonNullable<LifecycleOptions<R>['onError']>;
  readonly #adapter: OrmAdapter;
  #disposed = false;

  constructor({ onError = logError }: LifecycleOptions<R>, adapter: OrmAdapter) {
    super();
    if (typeof onError !== 'function') throw new TypeError('The onError option must be a function.');
    this.#onError = onError;
    this.#adapter = adapter;
  }

  of(record: R): Emitter<RecordEvents<R, Invalid>> {
    if (typeof record !== 'object' || (record as R | null) === null) {
      throw new TypeError(`of() needs a record, not ${(record as R | null) === null ? 'null' : typeof record}.`);
    }
    const emitter = this.#own.get(record) ?? new Emitter();
    this.#own.set(record, emitter);
    return emitter;
  }

  committed(event: WriteEvent): ReadonlySignal<[record: R]> {
    this.#checkEvent('committed', event);
    return this.#commits[event].signal as ReadonlySignal<[record: R]>;
  }

  enqueue(event: WriteEvent, ...rest: Declaration): Subscription & Disposable {
    return this.#declare('enqueue', event, rest);
  }

  publish(event: WriteEvent, ...rest: Declaration): Subscription & Disposable {
    return this.#declare('publish', event, rest);
  }

  dispose(): void {
    this.#disposed = true;
    this.#adapter.detach();
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  async run(phase: Phase, event: string, ...args: [record: object, error?: unknown]): Promise<void> {
    if (!this.#disposed) await emitPhases(this, event, [phase], args);
    const own = this.#own.get(args[0]);
    if (own && !this.#disposed) await emitPhases(own, event, [phase], args);
  }

  async invalid(record: object, error: unknown): Promise<void> {
    await this.run('on', 'validation', record, error);
    await this.run('after', 'validation', record, error);
  }

  hasJobs(event: WriteEvent): boolean {
    return !!this.#jobs[event]?.declared;
  }

  writeJobs(event: WriteEvent, record: object, transaction: unknown): Promise<void> | undefined {
    return this.#disposed ? undefined : this.#jobs[event]?.write(record, transaction);
  }

  async commit(event: WriteEvent, record: object): Promise<void> {
    if (this.#disposed) return;
    await this.#commits[event].fire(record, async (error) => {
      try {
        await this.#onError(error, event, record as R);
      } catch (failure) {
        print(event, new AggregateError([error, failure].map(withoutSecrets), 'So did onError.'));
      }
    });
  }

  #declare(method: WriteMethod, event: WriteEvent, rest: Declaration): Subscription & Disposable {
    this.#checkEvent(method, event);
    const subscription = (this.#jobs[event] ??= new RecordJobs()).add(method, ...rest);
    this.#adapter.guardJobs();
    return subscription;
  }

  #checkEvent(method: string, event: string): void {
    if (Object.hasOwn(this.#commits, event)) return;
    throw new TypeError(`${method}() takes "create", "update" or "remove", not "${event}".`);
  }
}

opaque(RecordEmitter, 'Lifecycle');
