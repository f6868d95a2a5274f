import { isOrdinary } from '../json.js';
import { isBinaryType, isTypedArrayType } from './binary.js';
import type { Types } from './types.js';
import { RichWriter, writeRichArgs } from './writer.js';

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
