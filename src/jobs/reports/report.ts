import { randomBytes } from 'node:crypto';
import type { Put } from '../../beanstalk/connection.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { type Fields, MAX_RECORD_BYTES, type RecordedError, recordError } from '../model/index.js';
import { isCount, readJson, readText, restore, valueFields, versioned, writeRich } from '../protocol/index.js';

/** What a report says. A run may send many of the kind `value`, and ends with the others. */
export type ReportContent =
  /** `value` is one value of a stream, and `result` the only value of a handler that is no stream. */
  | { readonly kind: 'value' | 'result'; readonly value: unknown }
  /** `also` has the `request` numbers of further jobs, which have ended in the same way. */
  | { readonly kind: 'end'; readonly also?: readonly number[] }
  /** `dropped` says why the job has completed without its result. */
  | { readonly kind: 'end'; readonly also?: never; readonly dropped: string }
  /** An operator asks the listener to send a failed job again. */
  | { readonly kind: 'retry' }
  /** The attempt has ended, by this `error` if one was thrown, and the job gets another. */
  | { readonly kind: 'attempt'; readonly error?: RecordedError | undefined }
  /** The listener is to send the job again in `delay` seconds. */
  | { readonly kind: 'later'; readonly delay: number }
  /** `job` is the id on the server of a job that has no headers, and so no `request` number. */
  | { readonly kind: 'cancelled'; readonly job?: number }
  | { readonly kind: 'failed'; readonly error: RecordedError };

/** Which job a report is for, which run of the job made it, and how many values that run has sent before. */
export interface ReportOrigin {
  readonly request: number;
  readonly run: string;
  readonly index: number;
  /** For a listener that keeps endings: how many attempts the job has had, and the time by the worker's clock. */
  readonly attempts?: number | undefined;
  readonly at?: number | undefined;
}

/**
 * A worker's word to whoever listens for a job. This is a stored format: `docs/contributing/formats.md` describes it.
 */
export type Report = ReportOrigin & ReportContent;

/**
 * Where endings are kept, a `request` from this number on is a token for one sending of its job. The listener can then
 * send the job again. A lower number names the job itself.
 */
export const FIRST_TOKEN = 1e14;

/** Seconds after which a report comes back, if the connection that reserved it has died unnoticed. */
const REPORT_TTR = 10;

let processId: string | undefined;
let runs = 0;

/** A name that no other run of any job has. */
export const nextRunId = (): string => `${(processId ??= randomBytes(6).toString('hex'))}.${++runs}`;

/** What a report of a failure takes beside its error. */
const ENVELOPE_BYTES = 200;

/** An error, cut so that its report fits in a job of `maxJobSize` bytes. */
export const reportedError = (error: unknown, maxJobSize: number): RecordedError =>
  recordError(error, Math.min(maxJobSize, MAX_RECORD_BYTES) - ENVELOPE_BYTES);

function writeContent(content: ReportContent): string {
  if ('error' in content && content.error) return `,"error":${JSON.stringify(content.error)}`;
  if (content.kind === 'later') return `,"delay":${content.delay}`;
  if (content.kind === 'cancelled' && content.job !== undefined) return `,"job":${content.job}`;
  if (content.kind === 'end' && content.also?.length) return `,"also":[${content.also.join()}]`;
  return 'dropped' in content ? `,"dropped":${JSON.stringify(content.dropped)}` : '';
}

/** Throws an `InvalidInputError` for a value that would not arrive as it is. */
export function writeReport(
  tube: string,
  { request, run, index, attempts, at }: ReportOrigin,
  content: ReportContent,
): Put {
  const origin = `"request":${request},"run":${JSON.stringify(run)},"index":${index}`;
  const value = 'value' in content ? writeRich(content.value, 'value') : undefined;
  const rest = value ? `,${valueFields(value)}` : writeContent(content);
  const record = attempts === undefined ? '' : `,"attempts":${attempts},"at":${at}`;
  const body = `{"version":${value?.types === undefined ? 1 : 2},${origin},"kind":"${content.kind}"${rest}${record}}`;
  return { tube, pri: 0, delay: 0, ttr: REPORT_TTR, body };
}

function readContent({
  kind,
  value,
  types,
  error,
  job,
  also,
  dropped,
  delay,
  attempts,
}: Fields): ReportContent | undefined {
  if (kind === 'value' || kind === 'result')
    return { kind, value: types === undefined ? value : restore(value, types) };
  if (kind === 'later' && isCount(delay) && delay <= MAX_UINT32 && isCount(attempts)) return { kind, delay };
  if (kind === 'attempt' && error === undefined) return { kind };
  if (kind === 'cancelled' && isCount(job)) return { kind, job };
  if (kind === 'end' && Array.isArray(also) && also.every(isCount)) return { kind, also };
  if (kind === 'end' && typeof dropped === 'string') return { kind, dropped };
  if (kind === 'end' || kind === 'cancelled' || kind === 'retry') return { kind } as ReportContent;
  const { name, message, code = '', stack = '' } = Object(error) as Fields;
  const isError = [name, message, code, stack].every((text) => typeof text === 'string');
  return (kind === 'failed' || kind === 'attempt') && isError ? { kind, error: error as RecordedError } : undefined;
}

/** Returns undefined for a body that is no report. */
export function readReport(body: Uint8Array): Report | undefined {
  try {
    const fields = versioned(readJson(readText(body)));
    const { request, run, index, attempts, at } = fields ?? {};
    const content = fields && readContent(fields);
    if (!content || !isCount(request) || typeof run !== 'string' || !isCount(index)) return undefined;
    return { request, run, index, ...(isCount(attempts) && { attempts }), ...(isCount(at) && { at }), ...content };
  } catch {
    return undefined;
  }
}
