import { inspect } from 'node:util';
import { cut } from '../../common/text.js';
import type { RecordedError } from './job.js';

// Whatever users' code throws, as text for a message, a log or a record. None of it shows what may be secret.

/** The fields that say what went wrong. Any other may hold a secret, as an HTTP client's `config` does. */
const TELLING = ['name', 'message', 'code', 'status', 'statusCode', 'statusText', 'error'];
/** The fields under which more of those are found. */
const NESTING = ['error', 'errors', 'response'];
const MAX_DEPTH = 3;
const MAX_ITEMS = 20;

const isPrimitive = (value: unknown): boolean => Object(value) !== value;

function listed<T>(items: readonly T[], describe: (item: T) => string): string {
  return [...items.slice(0, MAX_ITEMS).map(describe), ...(items.length > MAX_ITEMS ? ['…'] : [])].join(', ');
}

/**
 * A thrown value on one line, as in `{ status: 401, config: … }`. Of an object it gives the telling fields, and only
 * the keys of the rest. It throws if a getter or a proxy does.
 */
function describeThrown(thrown: unknown, depth = MAX_DEPTH): string {
  if (isPrimitive(thrown)) return inspect(thrown, { maxStringLength: 500, breakLength: Infinity });
  if (depth === 0) return '…';
  if (Array.isArray(thrown)) return `[ ${listed(thrown, (item) => describeThrown(item, depth - 1))} ]`;
  const object = thrown as Record<string, unknown>;
  const field = (key: string): string => {
    const isShown = (isPrimitive(object[key]) ? TELLING : NESTING).includes(key);
    return `${key}: ${isShown ? describeThrown(object[key], depth - 1) : '…'}`;
  };
  const telling = [...TELLING, ...NESTING].filter((key) => object[key] !== undefined);
  return `{ ${listed([...new Set([...telling, ...Object.keys(object)])], field)} }`;
}

const UNSHOWN = 'an error that cannot be shown';
const MAX_JOINED = 20;

/** Whatever was thrown in place of an error, without what may be secret, on one line. It never throws itself. */
function contentOf(thrown: unknown): string {
  if (typeof thrown === 'string') return thrown;
  try {
    return describeThrown(thrown);
  } catch {
    return UNSHOWN;
  }
}

/** The message of whatever was thrown. It never throws itself. */
export function messageOf(error: unknown): string {
  return messageWithin(error, 2);
}

/** An `AggregateError` with no message takes those of its errors, to this `depth`, since it may be among them. */
function messageWithin(error: unknown, depth: number): string {
  try {
    const { message, errors } = Object(error) as Partial<AggregateError>;
    if (typeof message !== 'string') return contentOf(error);
    if (message !== '' || !Array.isArray(errors) || depth === 0) return message;
    return errors
      .slice(0, MAX_JOINED)
      .map((inner) => messageWithin(inner, depth - 1))
      .join('; ');
  } catch {
    return UNSHOWN;
  }
}

/** The most that is kept of one failure. */
export const MAX_RECORD_BYTES = 8192;

/** How many errors of one failure are read, and how many of the first and the last of those are kept. */
const MAX_READ = 200;
const KEPT_FIRST = 8;
const KEPT_LAST = 4;

/** One error of a failure. The two texts are cut apart, so that a long message cannot push out the frames. */
interface Part {
  /** How it belongs to the errors before it. */
  readonly label: string;
  readonly heading: string;
  readonly frames: string;
}

/** A getter or a proxy may throw. */
function read(thrown: unknown, key: string): unknown {
  try {
    return (Object(thrown) as Record<string, unknown>)[key];
  } catch {
    return undefined;
  }
}

/** By name, since a test runner gives its code an `Error` class of its own. */
function inherits(thrown: unknown, className: string): boolean {
  try {
    for (let link: unknown = thrown; link; link = Object.getPrototypeOf(link)) {
      if (read(read(link, 'constructor'), 'name') === className) return true;
    }
  } catch {
    // A proxy may refuse that too.
  }
  return false;
}

function textOf(thrown: unknown, key: string): string | undefined {
  const value = read(thrown, key);
  return typeof value === 'string' ? value : undefined;
}

function codeOf(thrown: unknown): string | undefined {
  const code = read(thrown, 'code');
  return typeof code === 'string' || typeof code === 'number' || typeof code === 'bigint' ? String(code) : undefined;
}

function partOf(label: string, thrown: unknown): Part {
  const [stack, message = ''] = [textOf(thrown, 'stack'), textOf(thrown, 'message')];
  if (stack === undefined) return { label, heading: contentOf(thrown), frames: '' };
  // An error that went through JSON is a plain object, whose other fields matter as much.
  if (!inherits(thrown, 'Error')) return { label, heading: contentOf(thrown), frames: `\n${stack}` };
  // The message may itself have lines that look like frames.
  const messageAt = stack.indexOf(message);
  const framesAt = stack.indexOf('\n    at ', messageAt < 0 ? 0 : messageAt + message.length);
  const [heading, frames] = framesAt < 0 ? [stack, ''] : [stack.slice(0, framesAt), stack.slice(framesAt)];
  if (label === '') return { label, heading, frames };
  // Only the first error has fields of its own for its message and its code.
  const code = codeOf(thrown);
  const full = messageAt < 0 ? `${textOf(thrown, 'name') ?? 'Error'}: ${message}` : heading;
  return { label: code === undefined ? label : `${label}[${cut(code, 50)}] `, heading: full, frames };
}

function innerErrors(thrown: unknown): [label: string, error: unknown][] {
  const errors = read(thrown, 'errors');
  const many = Array.isArray(errors) ? (errors.slice(0, MAX_READ) as unknown[]) : [];
  // Other classes use that name for lists that are no errors, and may hold whole records.
  const aggregated = inherits(thrown, 'AggregateError') ? many : many.filter((each) => textOf(each, 'stack'));
  const suppressed = read(thrown, 'suppressed');
  const inner: [string, unknown][] = [
    ...aggregated.map((error): [string, unknown] => ['Includes', error]),
    ['Includes', suppressed === undefined ? undefined : read(thrown, 'error')],
    ['Suppressed', suppressed],
    ['Caused by', read(thrown, 'cause')],
  ];
  return inner.filter(([, error]) => error !== undefined);
}

/** The error and those inside it, each once. Of too many the middle goes, since the last is often the root cause. */
function partsOf(thrown: unknown): Part[] {
  const seen = new Set<unknown>();
  const parts: Part[] = [];
  const visit = (label: string, error: unknown): void => {
    if (seen.has(error) || seen.size >= MAX_READ) return;
    seen.add(error);
    const part = partOf(label, error);
    if (!parts.some((other) => other.label === part.label && other.heading === part.heading)) parts.push(part);
    for (const [relation, inner] of innerErrors(error)) visit(`\n${relation}: `, inner);
  };
  visit('', thrown);
  const leftOut = parts.length - KEPT_FIRST - KEPT_LAST;
  if (leftOut > 1) parts.splice(KEPT_FIRST, leftOut, { label: `\n… ${leftOut} more errors`, heading: '', frames: '' });
  return parts;
}

/**
 * Describes whatever was thrown in at most `maxBytes` of JSON, if any cut can make it fit. All of its texts are cut to
 * one length, so the short ones stay whole and the long ones share what is left.
 */
export function recordError(thrown: unknown, maxBytes: number): RecordedError {
  const [name = 'Error', message, code] = [textOf(thrown, 'name'), messageOf(thrown), codeOf(thrown)];
  let parts = partsOf(thrown);
  if (parts.length === 1 && parts[0]?.heading === message && parts[0].frames === '') parts = [];

  for (let length = Math.max(0, maxBytes); ; length = Math.floor(length * 0.9)) {
    const stack = parts.map(({ label, heading, frames }) => label + cut(heading, length) + cut(frames, length));
    const error = {
      name: cut(name, length),
      message: cut(message, length),
      ...(code !== undefined && { code: cut(code, length) }),
      ...(stack.length > 0 && length > 0 && { stack: stack.join('') }),
    };
    if (length === 0 || Buffer.byteLength(JSON.stringify(error)) <= maxBytes) return error;
  }
}
