// All that `jobs` and `records` know of an outbox, so that neither of them loads it.

/** What `outbox.enqueue` resolves to. */
export interface OutboxReceipt {
  readonly id: string;
  /** Whether the table had a job with this id already. It is missing if the driver does not tell. */
  readonly duplicate?: boolean;
}

/** An `Outbox` whose job map is `Jobs`, and whose `enqueue` takes `Options`. */
export interface OutboxOf<Jobs, Options> {
  /** Only for the compiler, which infers the two types from it. It has no value. */
  readonly '~types'?: { readonly jobs: Jobs; readonly options: Options };
  migrate(): Promise<void>;
}

/** An outbox as the package itself calls it. */
export interface JobWriter {
  /** Checks and encodes a job. The function that it returns writes the job, and is safe to call again. */
  prepare(name: string, args: unknown, options: object): () => Promise<OutboxReceipt>;
}

/** By its shape, since it may come from another copy of the package. */
export const isOutbox = (value: unknown): value is JobWriter =>
  ['prepare', 'migrate'].every((name) => typeof Reflect.get(Object(value), name) === 'function');
