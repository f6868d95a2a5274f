import { createHash } from 'node:crypto';
import type { Connection, Put } from '../../beanstalk/connection.js';
import { ServerReplyError } from '../../beanstalk/errors.js';
import { invalid } from '../../common/checks.js';
import { type Codec, type Receipt, type ScheduleOptions, StateError } from '../model/index.js';
import { encodeJob, encodeWithHeaders, keptHeaders, receiptFor, richCodec, timingOf } from '../protocol/index.js';
import { Cron } from './cron.js';
import type { LastTick, MarkerJob } from './stored-schedules.js';

const MAX_ID_LENGTH = 200;

function checkChoice<Choice extends string>(field: string, value: Choice, choices: readonly [Choice, Choice]): Choice {
  if (choices.includes(value)) return value;
  throw invalid(field, `"${choices[0]}" or "${choices[1]}"`, value);
}

/**
 * A body on which all workers agree. A codec may write another one each time, as with Laravel's uuid or with
 * encryption. The default codec's body then stands in for it, if that can hold the arguments.
 */
function declaredBody(body: string, codec: Codec, encode: (codec: Codec) => MarkerJob): string {
  try {
    return body === encode(codec).body ? body : encode(richCodec).body;
  } catch {
    return body;
  }
}

export function checkScheduleId(id: unknown): string {
  if (typeof id === 'string' && id !== '' && id.length <= MAX_ID_LENGTH) return id;
  throw invalid('id', `a string of 1 to ${MAX_ID_LENGTH} characters`, id);
}

/** What a consumer's or an outbox's `schedule` was told, checked. */
export class Schedule {
  readonly id: string;
  readonly cron: string;
  readonly timeZone: string;
  readonly ticks: Cron;
  readonly missed: 'once' | 'skip';
  readonly overlap: 'skip' | 'allow';
  readonly job: MarkerJob;
  /** Equal for workers that declare the same. */
  readonly fingerprint: string;
  readonly #codec: Codec;

  constructor(name: string, cron: string, options: ScheduleOptions, codec: Codec) {
    const { args, id = name, timeZone = 'UTC', missed = 'once', overlap = 'skip' } = options;
    const encode = (chosen: Codec): MarkerJob => {
      const { tube, pri, ttr, body } = encodeJob(chosen, name, args, options, timingOf(codec));
      return { name, tube, pri, ttr, body: Buffer.from(body).toString('base64') };
    };
    this.job = encode(codec);
    this.id = checkScheduleId(id);
    this.ticks = new Cron(cron, timeZone, id);
    this.cron = cron.trim().split(/\s+/).join(' ');
    this.timeZone = timeZone;
    this.missed = checkChoice('missed', missed, ['once', 'skip']);
    this.overlap = checkChoice('overlap', overlap, ['skip', 'allow']);
    const job = { ...this.job, body: declaredBody(this.job.body, codec, encode) };
    const declared = JSON.stringify([id, this.cron, timeZone, missed, overlap, job]);
    this.fingerprint = createHash('sha256').update(declared).digest('hex').slice(0, 16);
    this.#codec = codec;
  }

  jobFor(tick: number): Put {
    return tickJob(this.job, tick, this.#codec);
  }
}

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
