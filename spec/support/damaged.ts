import fc from 'fast-check';

function pathsIn(value: unknown): string[][] {
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) => [[key], ...pathsIn(inner).map((path) => [key, ...path])]);
}

/** `json` with one field, at any depth, left out or replaced by any JSON. */
export function damaged(json: string) {
  const anything = fc.oneof(
    fc.constantFrom(undefined, -1, 1.5, 2 ** 32, 9e15, '', 'signalstalk.failed'),
    fc.jsonValue(),
  );
  return fc.tuple(fc.constantFrom(...pathsIn(JSON.parse(json))), anything).map(([path, value]) => {
    const copy: unknown = JSON.parse(json);
    const parent = path.slice(0, -1).reduce((inner, key) => Reflect.get(inner as object, key) as unknown, copy);
    Reflect.set(parent as object, path.at(-1)!, value);
    return JSON.stringify(copy);
  });
}

/** Damaged JSON, JSON that is cut off, and any bytes. */
export const bodies = (json: string) =>
  fc
    .oneof(
      { arbitrary: damaged(json), weight: 4 },
      fc.nat(json.length - 1).map((length) => json.slice(0, length)),
      fc.json(),
      fc.uint8Array(),
    )
    .map((body) => Buffer.from(body));
