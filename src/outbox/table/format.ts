// What the table's text columns hold. This is a stored format: `docs/contributing/formats.md` describes it. All of it
// is ASCII, so that no character set or collation of a database or a connection can change it, or take two ids for the
// same.
import type { Put } from '../../beanstalk/connection.js';
import { invalid } from '../../common/checks.js';
import { type Fields, isCount, readJson, restore, valueFields, writeRich } from '../../jobs/internal/index.js';

/** A job as its writer encoded it. */
export interface StoredJob extends Omit<Put, 'delay'> {
  readonly name: string;
}

/** The jobs that a job comes after. The ids are escaped. */
export interface Parents {
  readonly ids: readonly string[];
  readonly always: boolean;
  /** Whether the relay has changed `ids`, as it does for a parent that is replaced. */
  readonly moved?: boolean;
}

const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** An id, key or address as it is stored. It has no space, which leaves ids with a space to the relay's own rows. */
export const escapeName = (name: string): string => name.replace(/[^!-[\]-~]/g, escapeUnit);

const MAX_NAME = 255;

/** Checks an id, a key or a tenant, and returns it as it is stored. */
export function checkName(field: string, value: unknown): string {
  if (typeof value === 'string' && value !== '' && value.length <= MAX_NAME) return escapeName(value);
  throw invalid(field, `a string of 1 to ${MAX_NAME} characters`, value);
}

/** An id, key or address as it was given. */
export const unescapeName = (stored: string): string =>
  stored.replace(/\\u([\da-f]{4})/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));

export const toAscii = (json: string): string => json.replace(/[^ -~]/g, escapeUnit);

/** How the `job` of each job with this name starts, or of those in one tube. */
export const startOfJob = (name: string, tube?: string): string =>
  toAscii(`${JSON.stringify({ name, tube }).slice(0, -1)},`);

export function writeJob({ name, tube, pri, ttr, body }: StoredJob): string {
  const content = typeof body === 'string' ? { body } : { base64: Buffer.from(body).toString('base64') };
  return toAscii(JSON.stringify({ name, tube, pri, ttr, ...content }));
}

function fieldsOf(text: string): Fields {
  try {
    return Object(JSON.parse(text)) as Fields;
  } catch {
    return {};
  }
}

/** Throws for text that no writer has made. */
export function readJob(text: string): StoredJob {
  const { name, tube, pri, ttr, body, base64 } = fieldsOf(text);
  const content = typeof base64 === 'string' ? Buffer.from(base64, 'base64') : body;
  const hasBody = typeof content === 'string' || content instanceof Uint8Array;
  if (typeof name === 'string' && typeof tube === 'string' && isCount(pri) && isCount(ttr) && hasBody) {
    return { name, tube, pri, ttr, body: content };
  }
  throw new SyntaxError('The job column is not as signalstalk wrote it.');
}

export const writeParents = (parents: Parents): string => JSON.stringify(parents);

/** Text that no writer has made reads as one parent that no job can be, so its job stays blocked. */
export function readParents(text: string | undefined): Parents | undefined {
  if (text === undefined) return undefined;
  const { ids, always, moved } = fieldsOf(text);
  const isId = (id: unknown): id is string => typeof id === 'string' && /^[!-~]{1,1530}$/.test(id);
  const known = Array.isArray(ids) && ids.every(isId) ? ids : ['unreadable parents'];
  return { ids: known, always: always === true, ...(moved === true && { moved }) };
}

/** A job's result or error. Undefined stays undefined. A space at the start tells one with types from plain JSON. */
export function writeResult(value: unknown): string | undefined {
  const rich = writeRich(value, 'result');
  return rich && toAscii(rich.types === undefined ? rich.json : ` {"version":1,${valueFields(rich)}}`);
}

/** In place of a result that could not be kept. */
export const writeDropped = (reason: string): string => toAscii(` ${JSON.stringify({ version: 1, dropped: reason })}`);

export const writeError = (code: string, message: string): string =>
  toAscii(JSON.stringify({ name: 'Error', message, code }));

export function readResult(text: string): { value: unknown } | { dropped: string } {
  const json = readJson(text);
  if (!text.startsWith(' ')) return { value: json };
  const { value, types, dropped } = json as Fields;
  return typeof dropped === 'string' ? { dropped } : { value: restore(value, types) };
}
