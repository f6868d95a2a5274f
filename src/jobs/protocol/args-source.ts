// Reading a framework's job leaves things out, such as the class of an enum. Whoever adds a header decodes a body
// and encodes it again, and so does a handler that passes a job on. So arguments remember the text that they came from.

const SOURCE = /* @__PURE__ */ Symbol.for('signalstalk.source');

export type Format = 'laravel' | 'symfony' | 'activeJob';

interface Source {
  readonly format: Format;
  readonly bytes: Buffer;
}

export const withSource = <Args extends object>(args: Args, format: Format, bytes: Buffer): Args =>
  Object.defineProperty(args, SOURCE, { value: { format, bytes } });

export const sourceIn = (args: unknown): Source | undefined =>
  (args as { [SOURCE]?: Source } | null | undefined)?.[SOURCE];

/** Gives what a schema has made of `args` the same source. */
export function withSourceOf(args: unknown, made: unknown): unknown {
  const value = sourceIn(args);
  if (value && typeof made === 'object' && made !== null) Reflect.defineProperty(made, SOURCE, { value });
  return made;
}
