// What plain data cannot say about a PHP value is kept under a hidden symbol. No JSON can hold one, so only code can
// make a PHP object, and a user's text never can.
import { invalid } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import type { Fields } from '../model/index.js';

/** How deep a value in PHP's `serialize()` may nest. */
export const MAX_PHP_DEPTH = 256;
/** Each takes far longer to read or write than its bytes do. */
export const MAX_PHP_VALUES = 200_000;
export const MAX_PHP_BYTES = 16_777_216;
export const PHP_SIZE_LIMIT = "the limit of 16 MiB for PHP's serialize()";

/** Registered, since the value and the codec may come from different copies of the package. */
const PHP_TYPE = /* @__PURE__ */ Symbol.for('signalstalk.phpType');

export interface PhpType {
  readonly className: string;
  /** The case, if the class is an enum. */
  readonly enumCase?: string;
  /** Whether the class has written itself, in a format of its own. */
  readonly opaque?: boolean;
}

export const withType = <Value extends object>(value: Value, type: PhpType): Value =>
  Object.defineProperty(value, PHP_TYPE, { value: type });

export const typeOf = (value: unknown): PhpType | undefined =>
  (value as { [PHP_TYPE]?: PhpType } | null | undefined)?.[PHP_TYPE];

/** Whether it has named properties, as a list, a Map or a Date has not. */
export const isRecord = (value: unknown): value is Fields =>
  Object.prototype.toString.call(value) === '[object Object]';

const isIdentifier = (text: string): boolean => /^[A-Za-z_\x80-\uffff][\w\x80-\uffff]*$/.test(text);

export function checkClassName(field: string, value: unknown): string {
  if (typeof value === 'string' && value.split('\\').every(isIdentifier)) return value;
  throw invalid(field, 'a PHP class, as in "App\\\\Jobs\\\\SendInvoice"', value);
}

export function checkProperties(field: string, value: unknown): Fields {
  if (isRecord(value)) return value;
  throw invalid(field, 'an object with the properties of the PHP class', value);
}

/** A job's arguments as properties. Their `toJSON` is called, as by every other codec. */
export function propertiesIn(args: unknown): Fields {
  const properties = checkProperties('args', args);
  const { toJSON } = properties;
  return typeof toJSON === 'function' ? checkProperties('args', toJSON.call(args, '')) : properties;
}

/**
 * A copy of `properties` that `laravelCodec` and `symfonyPhpCodec` write as an instance of a PHP class. Any other
 * object among a job's arguments becomes a PHP array. Never take `className` from a user.
 *
 * A date is a `DateTimeImmutable` with `{ date, timezone_type: 3, timezone }`. An Eloquent model is an
 * `Illuminate\Contracts\Database\ModelIdentifier` with `{ class, id, relations, connection }`.
 */
export function phpObject<Properties extends object>(className: string, properties: Properties): Properties {
  checkProperties('properties', properties);
  return withType({ ...properties }, { className: checkClassName('className', className) });
}

/** A value that `laravelCodec` and `symfonyPhpCodec` write as the case of a PHP enum. It is read as the case's name. */
export function phpEnum(className: string, caseName: string): object {
  if (typeof caseName !== 'string' || !isIdentifier(caseName)) throw invalid('caseName', "a case's name", caseName);
  const toJSON = (): never => {
    throw new InvalidInputError('args', `A phpEnum cannot be written as JSON. Pass the value of ${caseName} instead.`);
  };
  return withType({ toJSON }, { className: checkClassName('className', className), enumCase: caseName });
}

/** The PHP class of an object that was read from PHP's `serialize()`. Undefined for any other value. */
export const phpClassOf = (value: unknown): string | undefined => typeOf(value)?.className;

// PHP's serialize() spells a public property `name`, a protected one `\0*\0name`, and a private one `\0Class\0name`.

export type PhpEntry = readonly [key: string, value: unknown];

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
export function propertiesOf(className: string, entries: readonly PhpEntry[]): Fields {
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

const DAY_MS = 86_400_000;
const MAX_ZONE_LENGTH = 64;

/** More than there are zones, so only names that are made up can fill it. */
const MAX_FORMATS = 1000;
/** Making one takes far longer than reading a job. */
const formats = /* @__PURE__ */ new Map<string, Intl.DateTimeFormat | undefined>();

/** Undefined for a zone that Node does not know. */
function formatFor(zone: string): Intl.DateTimeFormat | undefined {
  if (formats.has(zone) || zone.length > MAX_ZONE_LENGTH) return formats.get(zone);
  if (formats.size >= MAX_FORMATS) formats.clear();
  try {
    formats.set(zone, new Intl.DateTimeFormat('en-US', { timeZone: zone, timeZoneName: 'longOffset' }));
  } catch {
    formats.set(zone, undefined);
  }
  return formats.get(zone);
}

/** As in `+01:00`. Throws for a time that is not valid. */
const offsetAt = (format: Intl.DateTimeFormat, time: number): string =>
  /GMT(.+)$/.exec(format.format(time))?.[1] ?? '+00:00';

/** Of a time that occurs twice as the clocks go back, PHP stores no more than the clock shows. This takes the first. */
function offsetIn(zone: string, clock: string): string | undefined {
  const format = formatFor(zone);
  if (!format) return undefined;
  try {
    const about = Date.parse(`${clock}Z`);
    const candidates = [offsetAt(format, about - DAY_MS), offsetAt(format, about + DAY_MS)];
    return candidates.find((offset) => offsetAt(format, Date.parse(clock + offset)) === offset);
  } catch {
    return undefined;
  }
}

function offsetOf({ timezone, timezone_type: type }: Fields, clock: string): string | undefined {
  if (typeof timezone !== 'string' || typeof type !== 'number') return undefined;
  if (['UTC', 'GMT', 'Z'].includes(timezone)) return '+00:00';
  if (type === 1) return /^[+-]\d\d:\d\d$/.test(timezone) ? timezone : undefined;
  // Type 2 is an abbreviation, such as IST, which has several meanings.
  return type === 3 ? offsetIn(timezone, clock) : undefined;
}

/** The time in ISO 8601, if these are the properties of a DateTime or a Carbon whose offset can be known. */
export function isoTimeOf(properties: Fields): string | undefined {
  const { date } = properties;
  if (typeof date !== 'string' || !/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{6}$/.test(date)) return undefined;
  const clock = date.replace(' ', 'T');
  const offset = offsetOf(properties, clock);
  return offset === undefined ? undefined : clock + offset;
}
