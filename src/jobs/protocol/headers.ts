import { isTubeName } from '../../beanstalk/tube-name.js';
import { MAX_UINT32 } from '../../common/limits.js';
import type { Codec, JobHeaders, ReplyAddress } from '../model/index.js';
import { tryDecode } from './codecs.js';
import { KEPT_REPORTS_PREFIX, REPLY_PREFIX } from './hidden-tubes.js';
import { isCount, isTime, versioned } from './json.js';

export const isSeconds = (value: unknown): value is number =>
  typeof value === 'number' && value >= 0 && value <= MAX_UINT32;

/** Whether it may be a trace header. Only `otel` looks further. */
export const isTraceText = (value: unknown): value is string =>
  typeof value === 'string' && value.length <= 512 && /^[ -~]+$/.test(value);

function readReply(value: unknown): ReplyAddress | undefined {
  const { tube, request } = Object(value) as Partial<Record<keyof ReplyAddress, unknown>>;
  // Any other tube would let a job make its worker enqueue jobs.
  const isReplyTube =
    typeof tube === 'string' && (tube.startsWith(REPLY_PREFIX) || tube.startsWith(KEPT_REPORTS_PREFIX));
  return isReplyTube && isTubeName(tube) && isCount(request) ? { tube, request } : undefined;
}

/** Whether its listener wants only the job's ending, which is kept for it. Otherwise the job is a request's. */
export const keepsEnding = ({ tube }: ReplyAddress): boolean => tube.startsWith(KEPT_REPORTS_PREFIX);

/** Reads what a codec found. A header that is unknown or malformed is left out, and the job runs without it. */
export function readHeaders(value: unknown): JobHeaders | undefined {
  const fields = versioned(value);
  if (!fields) return undefined;
  const { attempts, backoff, backoffs, retryUntil, priorAttempts, variant } = fields;
  const { maxAttempts, timeout, failOnTimeout, scheduledAt, eventId, pastAttempts, reply, traceparent, tracestate } =
    fields;
  return {
    attempts: isCount(attempts) && attempts >= 1 ? attempts : undefined,
    backoff: isSeconds(backoff) ? backoff : undefined,
    backoffs: Array.isArray(backoffs) && backoffs.length > 0 && backoffs.every(isSeconds) ? backoffs : undefined,
    retryUntil: isTime(retryUntil) ? retryUntil : undefined,
    maxAttempts: isCount(maxAttempts) ? maxAttempts : undefined,
    timeout: isSeconds(timeout) && timeout > 0 ? timeout : undefined,
    failOnTimeout: failOnTimeout === true ? true : undefined,
    priorAttempts: isCount(priorAttempts) ? priorAttempts : undefined,
    variant: typeof variant === 'string' ? variant : undefined,
    scheduledAt: isTime(scheduledAt) ? scheduledAt : undefined,
    eventId: typeof eventId === 'string' ? eventId : undefined,
    pastAttempts: isCount(pastAttempts) ? pastAttempts : undefined,
    reply: readReply(reply),
    traceparent: isTraceText(traceparent) ? traceparent : undefined,
    tracestate: isTraceText(tracestate) ? tracestate : undefined,
  };
}

/**
 * The headers that each codec has been seen to give back. One that wraps another may drop them, so no flag would do.
 * Nor would any one header, since a codec may know `attempts` from a field of its format, and nothing else.
 */
const carried = new WeakMap<Codec, Set<string>>();

function headersIn(codec: Codec, body: string | Uint8Array): string[] {
  const fields = versioned(tryDecode(codec, Buffer.from(body))?.headers) ?? {};
  return Object.keys(fields).filter((key) => fields[key] !== undefined);
}

/** The body of a job with headers, or undefined if the codec does not carry them. */
export function encodeWithHeaders(
  codec: Codec,
  name: string,
  args: unknown,
  headers: JobHeaders,
): string | Uint8Array | undefined {
  const given = Object.entries(headers).filter(([, value]) => value !== undefined);
  const body = codec.encode(name, args, { version: 1, ...Object.fromEntries(given) });
  // A job runs well enough without one of its retry options, so any header that comes back will do for those.
  const isCarried = ([key]: [string, unknown]): boolean =>
    carried.get(codec)?.has(key === 'attempts' || key === 'backoff' ? 'version' : key) === true;
  if (given.every(isCarried)) return body;
  carried.set(codec, new Set([...(carried.get(codec) ?? []), ...headersIn(codec, body)]));
  return given.every(isCarried) ? body : undefined;
}

/**
 * The headers to write again when a stored body gets more. `stalkerCodec` leaves the `types` of `richCodec` among
 * them, and writes the same plain arguments back, so the types go along unread.
 */
export function keptHeaders(headers: unknown): JobHeaders & { readonly types?: unknown } {
  return { ...readHeaders(headers), types: versioned(headers)?.types };
}
