// What plain data cannot say about a PHP value is kept under a hidden symbol. No JSON can hold one, so only code can
// make a PHP object, and a user's text never can.
import { invalid } from '../../../common/checks.js';
import { InvalidInputError } from '../../../common/errors.js';
import type { Fields } from '../fields.js';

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
