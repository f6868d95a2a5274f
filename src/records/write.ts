import type { WriteEvent } from './lifecycle.js';
import type { Audience } from './record-emitter.js';

/** One statement's worth of change to one record, and the lifecycles that hear of it. */
export interface Write {
  audience: Audience[];
  event: WriteEvent;
  record: object;
}

/** Runs the before phase. A rejection must prevent the statement. */
export async function beforeWrite({ audience, event, record }: Write): Promise<void> {
  for (const each of audience) await each.run('before', event, record);
}

/** Runs the on and after phases. */
export async function afterWrite({ audience, event, record }: Write): Promise<void> {
  for (const each of audience) await each.run('on', event, record);
  for (const each of audience) await each.run('after', event, record);
}

/** Fires `committed`. Writes start in order, and a slow slot for one holds up no other. Never rejects. */
export async function announce(writes: Write[]): Promise<void> {
  await Promise.all(
    writes.flatMap(({ audience, event, record }) => audience.map((each) => each.commit(event, record))),
  );
}
