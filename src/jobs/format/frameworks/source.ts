// Reading leaves things out, such as the class of an enum. A relay and a schedule decode a body and encode it again,
// and so does a handler that passes a job on. So arguments remember the text that they were read from.
import { phpClassOf } from './php-values.js';

const SOURCE = /* @__PURE__ */ Symbol.for('signalstalk.source');

type Format = 'laravel' | 'symfony' | 'activeJob';

export interface NamedArgs {
  readonly name: string;
  readonly args: object;
}

export const withSource = <Args extends object>(args: Args, format: Format, bytes: Uint8Array): Args =>
  Object.defineProperty(args, SOURCE, { value: { format, bytes } });

/** `read` has been within the limits, so this ends whatever `given` is. */
function isSame(read: unknown, given: unknown): boolean {
  if (typeof read !== 'object' || typeof given !== 'object' || !read || !given) return Object.is(read, given);
  const kind = (value: object): string => `${Object.prototype.toString.call(value)} ${phpClassOf(value) ?? ''}`;
  if (kind(read) !== kind(given)) return false;
  const [ours, theirs] = [Object.entries(read), Object.entries(given)];
  return (
    ours.length === theirs.length &&
    ours.every(([key, value], index) => key === theirs[index]?.[0] && isSame(value, theirs[index][1]))
  );
}

/** The text that `args` was read from and what `read` makes of it, unless `args` has been changed since. */
export function sourceOf<Job extends NamedArgs>(
  args: unknown,
  format: Format,
  read: (bytes: Buffer) => Job,
): (Job & { bytes: Buffer }) | undefined {
  const source = (args as { [SOURCE]?: { format: Format; bytes: Buffer } } | null | undefined)?.[SOURCE];
  if (source?.format !== format) return undefined;
  const job = read(source.bytes);
  return isSame(job.args, args) ? { ...job, bytes: source.bytes } : undefined;
}
