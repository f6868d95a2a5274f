import type { Subscription } from 'rxjs';
import type { EventOptionsOf, OutboxOf } from '../common/outbox-interface.js';
import type { Emitter, ReadonlySignal } from '../phases/index.js';

/** The events that write to the database. A soft delete is a `remove`, and undoing one is an `update`. */
export type WriteEvent = 'create' | 'update' | 'remove';

/** The events of records of type `R`. `Invalid` is the type of a validation error. */
export interface RecordEvents<R, Invalid = unknown> {
  /** Before, the INSERT, on, after. */
  create: [record: R];
  /** Before, the UPDATE, on, after. A save that changes nothing fires none of them. */
  update: [record: R];
  /** Before, the DELETE or soft delete, on, after. */
  remove: [record: R];
  /**
   * Before, the checks, on (only for an invalid record), after. `error` is given once the record has proved invalid.
   */
  validation: [record: R, error?: Invalid];
}

type ForRecord<R, Options> = Options | ((record: R) => Options);

/** Options of `lifecycle`, for either ORM. */
export interface LifecycleOptions<R> {
  /**
   * Gets what a `committed` slot throws or rejects with, which cannot go to the writer since its write has succeeded.
   * Default: `console.error` gets the error's name, message and stack, and none of its other properties.
   */
  onError?: (error: unknown, event: WriteEvent, record: R) => unknown;
}

/**
 * The events of every record of one model. Listeners are awaited. One that throws makes the ORM's call reject, and in a
 * before phase that prevents the write.
 */
export interface Lifecycle<R, Invalid = unknown> extends Emitter<RecordEvents<R, Invalid>>, Disposable {
  /**
   * The events of this one object, not of other copies of its row. In each phase its listeners run after the model's.
   * They do not keep the record from being collected.
   */
  of(record: R): Emitter<RecordEvents<R, Invalid>>;

  /**
   * Fires once for each write that the database has kept: after the outermost transaction commits, or as the ORM's
   * call ends when there is none. The call that committed waits for a slot's promise. What a slot throws goes to
   * `onError`.
   *
   * Slots start in order, outside the transaction, and get the record as it is after the commit. So two updates in one
   * transaction fire twice, with the final values. A savepoint counts only if the outermost transaction commits. If the
   * database ends a transaction itself:
   * - PostgreSQL: the COMMIT of an aborted transaction rolls back, and nothing fires.
   * - MySQL: the writes before a deadlock never fire. Those before an implicit commit, or after either, fire at your
   *   COMMIT or ROLLBACK. After a failed statement, the lifecycle sends `DO 0` to learn whether the transaction is
   *   open.
   * - SQLite: if you go on after `RAISE(ROLLBACK)`, later writes are stored but do not fire. Let the error end the
   *   transaction.
   */
  committed(event: WriteEvent): ReadonlySignal<[record: R]>;

  /**
   * Writes a job to an outbox for each write of this kind, in the write's own transaction. A write outside a
   * transaction gets one, and a bulk write that would write no jobs rejects with a TypeError. If the job cannot be
   * written, the ORM's call rejects. `options` may be a function of the record, to give each job its `id` or `key`.
   *
   * The job is written ahead of the on listeners. In a transaction of your own, let an error roll it back. In one that
   * the write was given:
   * - Sequelize: a query of a hook or listener joins it, and a managed transaction becomes a savepoint. Begin no
   *   unmanaged one there.
   * - TypeORM: a listener's query takes another connection, and does not see the write.
   * - SQLite on one connection: a listener's queries join it. Other callers' queries wait for its end, so a listener
   *   must not wait for those.
   */
  enqueue<Jobs, Options, Name extends keyof Jobs & string>(
    event: WriteEvent,
    outbox: OutboxOf<Jobs, Options>,
    name: Name,
    toArgs: (record: R) => NoInfer<Jobs[Name] | PromiseLike<Jobs[Name]>>,
    options?: NoInfer<Omit<Options, 'transaction'> | ((record: R) => Omit<Options, 'transaction'>)>,
  ): Subscription & Disposable;

  /** `enqueue` for an event between services: it writes `outbox.publish(name, ...)` in the write's own transaction. */
  publish<Events, Options, Name extends keyof Events & string>(
    event: WriteEvent,
    outbox: OutboxOf<Events, Options>,
    name: Name,
    toArgs: (record: R) => NoInfer<Events[Name] | PromiseLike<Events[Name]>>,
    options?: NoInfer<ForRecord<R, Omit<EventOptionsOf<Options>, 'transaction'>>>,
  ): Subscription & Disposable;

  /** Stops all events, also for writes whose transaction is still open. May be called twice. */
  dispose(): void;
}
