import { inspect } from 'node:util';

/** The fields that say what went wrong. Any other may hold a secret, as an HTTP client's `config` does. */
const TELLING = ['name', 'message', 'code', 'status', 'statusCode', 'statusText', 'error'];
/** The fields under which more of those are found. */
const NESTING = ['error', 'errors', 'response'];
const MAX_DEPTH = 3;
const MAX_ITEMS = 20;

const isPrimitive = (value: unknown): boolean => Object(value) !== value;

function listed<T>(items: readonly T[], describe: (item: T) => string): string {
  return [...items.slice(0, MAX_ITEMS).map(describe), ...(items.length > MAX_ITEMS ? ['…'] : [])].join(', ');
}

/**
 * A thrown value on one line, as in `{ status: 401, config: … }`. Of an object it gives the telling fields, and only
 * the keys of the rest. It throws if a getter or a proxy does.
 */
export function describeThrown(thrown: unknown, depth = MAX_DEPTH): string {
  if (isPrimitive(thrown)) return inspect(thrown, { maxStringLength: 500, breakLength: Infinity });
  if (depth === 0) return '…';
  if (Array.isArray(thrown)) return `[ ${listed(thrown, (item) => describeThrown(item, depth - 1))} ]`;
  const object = thrown as Record<string, unknown>;
  const field = (key: string): string => {
    const isShown = (isPrimitive(object[key]) ? TELLING : NESTING).includes(key);
    return `${key}: ${isShown ? describeThrown(object[key], depth - 1) : '…'}`;
  };
  const telling = [...TELLING, ...NESTING].filter((key) => object[key] !== undefined);
  return `{ ${listed([...new Set([...telling, ...Object.keys(object)])], field)} }`;
}
