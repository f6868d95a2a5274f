import type { Connection, Put } from '../../beanstalk/connection.js';
import { encodeWithHeaders } from '../format/headers.js';
import { keptHeaders } from '../format/kept-headers.js';
import { receiptFor, stampTextOf } from '../format/receipt.js';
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

/** Stores a tick's job, and gives what its marker is to remember. */
export async function fireTick(
  connection: Connection,
  job: Put,
  at: number,
): Promise<{ receipt: Receipt; last: LastTick }> {
  const receipt = receiptFor(connection, await connection.put(job), job.tube);
  return { receipt, last: { at, id: receipt.id, stamp: stampTextOf(receipt) as string } };
}
