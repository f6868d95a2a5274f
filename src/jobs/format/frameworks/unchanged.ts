import { type Format, sourceIn } from '../source.js';
import { phpClassOf } from './php-values.js';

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
