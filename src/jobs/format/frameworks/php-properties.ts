// PHP's serialize() spells a public property `name`, a protected one `\0*\0name`, and a private one `\0Class\0name`.
import type { Fields } from '../fields.js';

export type Entry = readonly [key: string, value: unknown];

/** Every way in which a class may spell a property of its own. */
export const spellingsOf = (className: string, name: string): string[] => [
  name,
  `\0*\0${name}`,
  `\0${className}\0${name}`,
];

/** The spelling of `key` if it is a `Parent::name` as `propertiesOf` makes them. */
export function parentSpellingOf(className: string, properties: Fields, key: string): string[] | undefined {
  const [, parent, name = ''] = /^([^:*]+)::([^:]+)$/.exec(key) ?? [];
  // Under the class's own name, PHP would take it for the property `name`.
  if (parent === undefined || parent.toLowerCase() === className.toLowerCase()) return undefined;
  return Object.hasOwn(properties, name) ? [`\0${parent}\0${name}`] : undefined;
}

/** An object's properties by their plain names. A parent's private one whose name is taken becomes `Parent::name`. */
export function propertiesOf(className: string, entries: readonly Entry[]): Fields {
  const properties = entries.map(([key, value]) => {
    const end = key.startsWith('\0') ? key.lastIndexOf('\0') : -1;
    const owner = end > 0 ? key.slice(1, end) : '*';
    return { name: key.slice(end + 1), value, parent: owner === '*' || owner === className ? undefined : owner };
  });
  const taken = new Set(properties.filter(({ parent }) => parent === undefined).map(({ name }) => name));
  // The nearest parent comes last.
  for (const property of properties.toReversed()) {
    if (property.parent === undefined) continue;
    if (taken.has(property.name)) property.name = `${property.parent}::${property.name}`;
    taken.add(property.name);
  }
  // Unlike an assignment, this makes an ordinary property of `__proto__`.
  return Object.fromEntries(properties.map(({ name, value }) => [name, value]));
}
