import type { WriteEvent } from './lifecycle.js';
import type { LifecycleControl } from './record-emitter.js';

/** One statement's worth of change to one record, and the lifecycles that hear of it. */
export interface Write {
  lifecycles: LifecycleControl[];
  event: WriteEvent;
  record: object;
  /** Readies the record for the slots of `committed`. */
  prepare?: () => void;
}

/** A statement that wrote. Until it is `final`, which it never is once rolled back, its writes wait here. */
export interface Statement {
  final: boolean;
  waiting: Write[];
}

/** Makes statements final, and returns the writes that waited for that. */
export function finalise(statements: Statement[]): Write[] {
  for (const statement of statements) statement.final = true;
  return statements.flatMap(({ waiting }) => waiting.splice(0));
}

/** Turns the values that identify a row into a key. A number equals its digits, since drivers give either. */
export const keyOf = (values: unknown[]): string =>
  JSON.stringify(values, (_, value: unknown) =>
    typeof value === 'number' || typeof value === 'bigint' ? String(value) : value,
  );

/** Runs the before phase. A rejection must prevent the statement. */
export async function beforeWrite({ lifecycles, event, record }: Write): Promise<void> {
  for (const each of lifecycles) await each.run('before', event, record);
}

/**
 * Writes the record's jobs in `transaction`, and runs the on and after phases. The jobs go first: a caller that catches
 * a listener's error can still commit the write, and so must they be there.
 */
export async function afterWrite({ lifecycles, event, record }: Write, transaction: unknown): Promise<void> {
  for (const each of lifecycles) {
    const writing = each.writeJobs(event, record, transaction);
    if (writing) await writing;
  }
  for (const each of lifecycles) await each.run('on', event, record);
  for (const each of lifecycles) await each.run('after', event, record);
}

/** Fires `committed`. Writes start in order, and a slow slot for one holds up no other. Never rejects. */
export async function announce(writes: Write[]): Promise<void> {
  for (const write of writes) write.prepare?.();
  await Promise.all(
    writes.flatMap(({ lifecycles, event, record }) => lifecycles.map((each) => each.commit(event, record))),
  );
}
