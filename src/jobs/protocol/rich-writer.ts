import { InvalidInputError } from '../../common/errors.js';
import { JsonWriter, type Key } from './json-writer.js';
import { isOrdinary, MAX_TEXT_BYTES, overTextLimit } from './json.js';
import {
  type Binary,
  type BinaryType,
  isBinaryType,
  isTypedArrayType,
  MAX_UNDEFINED,
  richTypeOf,
  toBase64,
  type Types,
  writePositions,
} from './rich-types.js';

/** The members of one object or list that have types. */
type Members = [key: Key, types: Types][];

/** Items of one type share an entry, so that a long list of like rows adds next to nothing to the header. */
function listTypes(kind: string, items: Members): Types {
  const groups = new Map<string, { types: Types; positions: number[] }>();
  for (const [position, types] of items) {
    const key = JSON.stringify(types);
    const group = groups.get(key) ?? { types, positions: [] };
    group.positions.push(position as number);
    groups.set(key, group);
  }
  return [kind, ...[...groups.values()].flatMap(({ types, positions }) => [writePositions(positions), types])];
}

function typesOf(value: unknown, type: string | undefined, members: Members): Types | undefined {
  if (type === 'Map' || type === 'Set') return listTypes(type, members);
  if (members.length === 0) return type;
  return Array.isArray(value) ? listTypes('Array', members) : Object.fromEntries(members);
}

/** Writes a value as plain JSON, and notes the types that this leaves out. */
class RichWriter extends JsonWriter {
  #members: Members = [];
  #undefined = 0;
  #base64Bytes = 0;

  /** The types of what has been written. Undefined if JSON says it all. */
  get types(): Types | undefined {
    return this.#members[0]?.[1];
  }

  override write(given: unknown): string | undefined {
    const value = this.plain(given);
    // A property that is undefined is left out, as JSON does.
    if (value === undefined && typeof this.keys.at(-1) !== 'number') return undefined;
    const type = richTypeOf(value);
    const siblings = this.#members;
    const members = (this.#members = []);
    const text = type === undefined ? this.writePlain(value) : this.writeRich(value, type);
    const types = typesOf(value, type, members);
    this.#members = siblings;
    if (types !== undefined) siblings.push([this.keys.at(-1) ?? '', types]);
    return text;
  }

  protected override plain(value: unknown): unknown {
    return richTypeOf(value) === undefined ? super.plain(value) : value;
  }

  protected writeRich(value: unknown, type: string): string {
    if (isBinaryType(type)) return this.#binary(value as Binary, type);
    if (type === 'Map' || type === 'Set') return this.#collection(value as Set<unknown>);
    if (type === 'bigint') return String(value);
    if (type === 'undefined') return this.#absent();
    // A copy, since a subclass may write another time zone.
    const date = new Date(value as Date);
    if (Number.isNaN(date.getTime())) throw this.lost('an invalid Date');
    return `"${date.toISOString()}"`;
  }

  #binary(value: Binary, type: BinaryType): string {
    this.#base64Bytes += (value.byteLength * 4) / 3;
    if (this.#base64Bytes > MAX_TEXT_BYTES) throw overTextLimit();
    return `"${toBase64(value, type)}"`;
  }

  #collection(collection: Set<unknown> | Map<unknown, unknown>): string {
    const keys = [...collection.keys()].map((key) => this.plain(key));
    if (new Set(keys).size < keys.length) throw this.lost('a Map or Set in which toJSON makes two keys the same');
    return this.container(collection, [...collection]);
  }

  #absent(): string {
    if (++this.#undefined > MAX_UNDEFINED) {
      throw new InvalidInputError(this.root, `${this.root} has more than ${MAX_UNDEFINED} values that are undefined.`);
    }
    return 'null';
  }
}

/** Plain JSON, and the types that restore its value if that needs any. */
export interface RichJson {
  readonly json: string;
  readonly types?: Types | undefined;
}

/** Undefined for undefined. `root` is what errors call the value. */
export function writeRich(value: unknown, root: string): RichJson | undefined {
  if (isOrdinary(value)) return { json: JSON.stringify(value) };
  const writer = new RichWriter(root);
  const json = writer.write(value);
  return json === undefined ? undefined : { json, types: writer.types };
}

/** `writeRich` for a job's arguments. */
export const writeRichArgs = (args: unknown): RichJson => writeRich(args, 'args') ?? { json: '{}' };

/** The fields `value` and `types` of a stored object, as JSON. */
export const valueFields = ({ json, types }: RichJson): string =>
  `"value":${json}${types === undefined ? '' : `,"types":${JSON.stringify(types)}`}`;

const numberText = (item: number | bigint): string => (Object.is(item, -0) ? '-0' : String(item));

/** Writes JSON, except that a value which JSON cannot tell apart has its type, as in `Set(["a"])`. */
class NotationWriter extends RichWriter {
  protected override writeRich(value: unknown, type: string): string {
    if (isTypedArrayType(type) && type !== 'Uint8Array') {
      return `${type}([${Array.from(value as Iterable<number | bigint>, numberText).join()}])`;
    }
    const json = super.writeRich(value, type);
    if (type === 'undefined') return type;
    return type === 'bigint' ? `${json}n` : `${type}(${isBinaryType(type) ? 'base64 ' : ''}${json})`;
  }
}

function attempt<T>(args: unknown, write: () => T): T | undefined {
  try {
    return args === undefined ? undefined : write();
  } catch {
    return undefined;
  }
}

/** A listed job's arguments for a program. Undefined if it has none, or they cannot be written again, like 1e999. */
export const argsJson = (args: unknown): { json: string; types?: Types | undefined } | undefined =>
  attempt(args, () => writeRichArgs(args));

/** A listed job's arguments for a person. That is JSON, unless they have types. Undefined as for `argsJson`. */
export const argsText = (args: unknown): string | undefined =>
  attempt(args, () => (isOrdinary(args) ? JSON.stringify(args) : new NotationWriter('args').write(args)));
