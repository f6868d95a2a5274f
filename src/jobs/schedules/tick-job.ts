import type { Connection, Put } from '../../beanstalk/connection.js';
import { ServerReplyError } from '../../beanstalk/errors.js';
import { StateError } from '../errors.js';
import { encodeWithHeaders } from '../format/headers.js';
import { keptHeaders } from '../format/kept-headers.js';
import { receiptFor } from '../format/receipt.js';
import type { LastTick, MarkerJob } from '../format/schedule-marker.js';
import type { Codec, Receipt } from '../types.js';

/** A schedule's job for one tick. It has the time as a header if the codec can read the body and carry that. */
export function tickJob({ tube, pri, ttr, body: base64 }: MarkerJob, scheduledAt: number, codec: Codec): Put {
  const plain = { tube, pri, ttr, delay: 0, body: Buffer.from(base64, 'base64') };
  try {
    const { name, args, headers } = codec.decode(Buffer.from(plain.body));
    const body = encodeWithHeaders(codec, name, args, { ...keptHeaders(headers), scheduledAt });
    return body === undefined ? plain : { ...plain, body: Buffer.from(body) };
  } catch {
    return plain;
  }
}

/** Stores a tick's job on the first server that takes it, and gives what its marker is to remember. */
export async function fireTick(
  [connection, ...others]: readonly Connection[],
  job: Put,
  at: number,
): Promise<{ receipt: Receipt; last: LastTick }> {
  if (!connection) throw new StateError('No server is left to take the job.');
  let receipt: Receipt;
  try {
    receipt = receiptFor(connection, await connection.put(job), job.tube);
  } catch (error) {
    if (error instanceof ServerReplyError && others.length > 0) return fireTick(others, job, at);
    throw error;
  }
  return { receipt, last: { at, id: receipt.id, stamp: receipt.stamp } };
}
