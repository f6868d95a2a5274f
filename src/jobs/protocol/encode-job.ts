import { types } from 'node:util';
import type { Put } from '../../beanstalk/connection.js';
import { checkInteger, invalid } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { MAX_UINT32 } from '../../common/limits.js';
import type { Codec, JobHeaders, JobOptions } from '../model/index.js';
import { tubeOf } from './client-settings.js';
import { encodeWithHeaders, isSeconds } from './headers.js';

export type Timing = Readonly<Record<'pri' | 'delay' | 'ttr', number>>;

/** What a job gets unless its codec, its producer or its own options say otherwise. */
export const DEFAULT_TIMING: Timing = { pri: 65_536, delay: 0, ttr: 120 };

export const timingOf = ({ defaults = {} }: Codec): Timing => checkTiming(defaults, DEFAULT_TIMING);

/** A job that was checked, with its body. */
export interface EncodedJob extends Put {
  readonly name: string;
  readonly args: unknown;
  /** Milliseconds since 1970. It takes the place of `delay`. */
  readonly at: number | undefined;
  readonly headers: JobHeaders | undefined;
  /** The same job without the trace that `body` carries. */
  readonly untraced?: EncodedJob;
}

/** The job, without its trace if that makes it too big. */
export const fitting = (job: EncodedJob, maxJobSize: number): EncodedJob =>
  job.untraced && Buffer.byteLength(job.body) > maxJobSize ? job.untraced : job;

/** The same job for another tube. Each copy of an event pays for this, and a spread would take ten times as long. */
export const inTube = ({ name, args, pri, delay, ttr, at, headers, body }: EncodedJob, tube: string): EncodedJob => ({
  name,
  args,
  tube,
  pri,
  delay,
  ttr,
  at,
  headers,
  body,
});

export function checkTiming(options: Pick<JobOptions, keyof Timing>, defaults: Timing): Timing {
  const { pri, delay, ttr } = options;
  return {
    pri: pri === undefined ? defaults.pri : checkInteger('pri', pri),
    delay: delay === undefined ? defaults.delay : checkInteger('delay', delay),
    ttr: ttr === undefined ? defaults.ttr : checkInteger('ttr', ttr),
  };
}

/** The delay for a job that is put now. It is rounded up, so that the job is never early. */
export const delayUntil = (at: number): number => Math.max(0, Math.ceil((at - Date.now()) / 1000));

function checkAt({ at, delay }: JobOptions): number | undefined {
  if (at === undefined) return undefined;
  if (delay !== undefined) throw new InvalidInputError('at', 'Give a job either at or delay, not both.');
  if (!types.isDate(at) || Number.isNaN(at.getTime())) throw invalid('at', 'a valid Date', at);
  if (delayUntil(at.getTime()) > MAX_UINT32) throw invalid('at', 'less than 136 years from now', at);
  return at.getTime();
}

/** What makes a job a request, or an event. */
type Role = Pick<JobHeaders, 'reply' | 'eventId'>;

/** Undefined for a plain job, whose body has none. */
function headersOf(options: JobOptions, role: Role | undefined): JobHeaders | undefined {
  const { attempts, backoff } = options;
  if (attempts === undefined && backoff === undefined && role === undefined) return undefined;
  if (backoff !== undefined && !isSeconds(backoff)) {
    throw invalid('backoff', `a number of seconds from 0 to ${MAX_UINT32}`, backoff);
  }
  // JSON has no Infinity.
  const finite = attempts === Infinity ? MAX_UINT32 : attempts;
  return { attempts: finite === undefined ? undefined : checkInteger('attempts', finite, 1), backoff, ...role };
}

function needsHeaders({ reply, eventId, attempts }: JobHeaders): never {
  const field = eventId ? 'codec' : reply ? 'request' : attempts === undefined ? 'backoff' : 'attempts';
  const feature = eventId ? 'An event' : reply ? 'A request' : `A job's own ${field} option`;
  throw new InvalidInputError(field, `${feature} needs a codec that carries headers, as the default codec does.`);
}

/** Checks a job and makes its body. */
export function encodeJob(
  codec: Codec,
  name: string,
  args: unknown = {},
  options: JobOptions,
  defaults: Timing,
  role?: Role,
): EncodedJob {
  const tube = tubeOf(name, options.tube, codec);
  const { pri, delay, ttr } = checkTiming(options, defaults);
  const at = checkAt(options);
  const headers = headersOf(options, role);
  const body = headers
    ? (encodeWithHeaders(codec, name, args, headers) ?? needsHeaders(headers))
    : codec.encode(name, args);
  // Bytes are copied, since a codec may reuse its buffer before a retry.
  return { name, args, tube, pri, delay, ttr, at, headers, body: typeof body === 'string' ? body : Buffer.from(body) };
}

/** The job as a caller would give it to `enqueueAll`. */
export function optionsOf({
  name,
  args,
  tube,
  pri,
  delay,
  ttr,
  at,
  headers,
}: EncodedJob): JobOptions & { name: string } {
  const { attempts, backoff } = headers ?? {};
  return {
    ...{ name, args, tube, pri, ttr },
    ...(at === undefined ? { delay } : { at: new Date(at) }),
    ...(attempts !== undefined && { attempts }),
    ...(backoff !== undefined && { backoff }),
  };
}
