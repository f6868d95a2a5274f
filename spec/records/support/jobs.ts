import { type Database, Outbox } from 'signalstalk/outbox';
import type { Lifecycle, WriteEvent } from 'signalstalk/typeorm';
import { newTableName } from '../../outbox/support/setup.js';

/** An empty outbox. `declare` gives each write a job such as "create a", and `jobs` lists those that are stored. */
export async function jobsIn(database: Database) {
  const outbox = new Outbox({ database, table: newTableName() });
  await outbox.migrate();
  const ids: string[] = [];
  function declare<R extends { name: string }, E>(records: Lifecycle<R, E>, ...events: WriteEvent[]) {
    const options = () => ({ id: String(ids.push(String(ids.length + 1))) });
    return events.map((event) => records.enqueue(event, outbox, 'job', ({ name }) => `${event} ${name}`, options));
  }
  const jobs = async () => (await Promise.all(ids.map((id) => outbox.get(id)))).flatMap((job) => job?.args ?? []);
  return { outbox, declare, jobs };
}

/** Holds a listener at `wait` until `resume`. */
export function pause() {
  let reach!: () => void;
  let resume!: () => void;
  const reached = new Promise<void>((resolve) => (reach = resolve));
  const resumed = new Promise<void>((resolve) => (resume = resolve));
  function wait() {
    reach();
    return resumed;
  }
  return { reached, wait, resume };
}
