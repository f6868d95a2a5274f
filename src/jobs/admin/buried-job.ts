import type { Connection } from '../../beanstalk/connection.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { isForOutbox, readHeaders } from '../format/headers.js';
import { laravelCopy } from '../format/laravel-tries.js';
import { FIRST_TOKEN } from '../format/report.js';
import { tryDecode } from '../format/try-decode.js';
import { prepareRemovalReport } from '../requests/outbox-removal.js';
import { putEnding } from '../requests/put-ending.js';
import type { Codec } from '../types.js';

/** A job while it is buried. */
export interface Burial {
  readonly id: number;
  readonly tube: string;
  readonly stats: Stats;
}

/** Ends a burial. Resolves to false if somebody else ended it first. */
export type Action = (connection: Connection, burial: Burial) => Promise<boolean>;

/** Undefined unless the job is buried now. */
export async function burialOf(connection: Connection, id: number): Promise<Burial | undefined> {
  const stats = await connection.statsJob(id);
  return stats?.text('state') === 'buried' ? { id, tube: stats.text('tube'), stats } : undefined;
}

/**
 * Kicks the job. An outbox sends its own again, which keeps the order of their keys. Laravel would fail one of its own
 * unrun, for having no tries left, so that is replaced by a copy.
 */
export async function retry(connection: Connection, { id, tube, stats }: Burial, codec: Codec): Promise<boolean> {
  const stored = await connection.peek(id);
  const reply = stored && readHeaders(tryDecode(codec, stored.body)?.headers)?.reply;
  if (reply && isForOutbox(reply) && reply.request >= FIRST_TOKEN) {
    await putEnding(connection, reply, { kind: 'retry' });
    return connection.delete(id);
  }
  const body = stored && laravelCopy(stored.body, 0);
  // Only one of two operators can reserve it. If this one is killed now, the job itself is retried.
  const held = body ? await connection.tryReserveJob(id) : 'unsupported';
  if (!body || held === 'unsupported') return connection.kickJob(id);
  if (!held) return false;
  const pri = stats.number('pri');
  const copied = await connection.put({ tube, pri, ttr: stats.number('ttr'), delay: 0, body }).catch(() => false);
  return copied === false ? connection.handBack(id, pri) : connection.delete(id);
}

/** It does not reserve the job first, since a reserved job becomes ready if this process is killed. */
export async function remove(connection: Connection, { id, stats }: Burial, codec: Codec): Promise<boolean> {
  const report = await prepareRemovalReport(connection, stats, codec);
  // `delete` would also take a job that has been retried meanwhile.
  if ((await burialOf(connection, id))?.stats.number('reserves') !== stats.number('reserves')) return false;
  return (await Promise.all([report?.(), connection.delete(id)]))[1];
}
