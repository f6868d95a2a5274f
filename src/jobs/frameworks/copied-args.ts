import { InvalidInputError } from '../../common/errors.js';
import { type Format, sourceIn } from '../protocol/index.js';
import { phpClassOf, typeOf } from './php-values.js';

export interface NamedArgs {
  readonly name: string;
  readonly args: object;
}

const kindOf = (value: object): string => Object.prototype.toString.call(value);

/**
 * A schema's copy has no classes, and has the properties in its own order. `read` has been within the limits, so this
 * ends whatever `given` is.
 */
function isSame(read: unknown, given: unknown): boolean {
  if (typeof read !== 'object' || typeof given !== 'object' || !read || !given) return Object.is(read, given);
  const className = phpClassOf(read);
  if (kindOf(read) !== kindOf(given) || (phpClassOf(given) ?? className) !== className) return false;
  const [ours, keys] = [Object.entries(read), Object.keys(given)];
  const hasKey = (key: string, index: number): boolean => (className ? Object.hasOwn(given, key) : key === keys[index]);
  return (
    ours.length === keys.length &&
    ours.every(([key, value], index) => hasKey(key, index) && isSame(value, Reflect.get(given, key)))
  );
}

/** The text that `args` was read from and what `read` makes of it, unless `args` has been changed since. */
export function sourceOf<Job extends NamedArgs>(
  args: unknown,
  format: Format,
  read: (bytes: Buffer) => Job,
): (Job & { bytes: Buffer }) | undefined {
  const source = sourceIn(args);
  if (source?.format !== format) return undefined;
  const job = read(source.bytes);
  return isSame(job.args, args) ? { ...job, bytes: source.bytes } : undefined;
}

// A copy of a job's arguments has strings for its dates and enums, and nothing shows that it is a copy. Laravel would
// fail such a job, and Symfony would delete it. So each name remembers where its jobs had such values.

/** Of names, and of paths for each. */
const MAX_REMEMBERED = 1000;

/** In a path it stands before each step, since no property's name can hold it. */
export const STEP = '\0';
/** The step to any item of a list. */
export const ANY_ITEM = '[]';

interface Types {
  /** The framework's own job, in which the application's runs. */
  wrapper?: string | undefined;
  /** Each is the steps to a value, and then the value's `markOf`. */
  paths?: Set<string>;
}

const seen = /* @__PURE__ */ new Map<string, Types>();

export function noteTypes(format: Format, name: string, { wrapper, paths = new Set() }: Types): void {
  if (wrapper === undefined && paths.size === 0) return;
  if (seen.size >= MAX_REMEMBERED) seen.clear();
  const known = seen.get(`${format} ${name}`)?.paths ?? new Set();
  for (const path of paths) if (known.size < MAX_REMEMBERED) known.add(path);
  seen.set(`${format} ${name}`, { wrapper, paths: known });
}

/** What is left of a date, an enum or an object in a copy. JavaScript writes no time with six decimals. */
export function markOf(value: unknown): string {
  if (typeof value !== 'string') return typeof value;
  return /^\d{4}-.{14}\.\d{6}[+-]/.test(value) ? 'date' : `case ${value}`;
}

function isPlainAt(value: unknown, [step = '', ...rest]: readonly string[]): boolean {
  if (value === null) return false;
  if (rest.length === 0) return !typeOf(value) && markOf(value) === step;
  if (typeof value !== 'object') return false;
  const next: unknown[] = step === ANY_ITEM ? Object.values(value) : [Reflect.get(value, step)];
  return next.some((item) => isPlainAt(item, rest));
}

/** Refuses arguments that are a copy of what was read under this name, less something that the framework needs. */
export function checkNothingLost(format: Format, name: string, args: unknown): void {
  const { wrapper, paths = [] } = seen.get(`${format} ${name}`) ?? {};
  const asRead = 'Pass on the very arguments that were read';
  if (wrapper) throw new InvalidInputError('args', `${name} runs inside ${wrapper}, which a copy has lost. ${asRead}.`);
  for (const path of paths) {
    const steps = path.split(STEP).slice(1);
    // A plain object may be meant as an array, unless it is known to come from a job.
    if ((steps.at(-1) === 'object' && !sourceIn(args)) || !isPlainAt(args, steps)) continue;
    const field = `args${steps
      .slice(0, -1)
      .map((step) => (step === ANY_ITEM ? step : `.${step}`))
      .join('')}`;
    const problem = `${field} was a PHP object, date or enum when ${name} was read, and is now plain data.`;
    throw new InvalidInputError(field, `${problem} ${asRead}, or use phpObject or phpEnum.`);
  }
}
