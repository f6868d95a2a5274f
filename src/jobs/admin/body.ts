import { tryDecode } from '../format/try-decode.js';
import type { Codec } from '../types.js';

/** A larger body is not read. It is listed by its first `CUT_BYTES`, so that no one job can break a listing. */
const MAX_BODY_BYTES = 32 * 2 ** 20;
const CUT_BYTES = 1024;
/** A page ends early rather than have bodies of more than this. A full page of beanstalkd's usual largest fits. */
export const MAX_PAGE_BYTES = 64 * 2 ** 20;

/** A body as a listing keeps it. */
export interface ListedBody {
  readonly body: Buffer;
  /** Whether `body` is only the start. */
  readonly cut: boolean;
}

export function listedBody(body: Buffer): ListedBody {
  const cut = body.length > MAX_BODY_BYTES;
  return { cut, body: cut ? Buffer.from(body.subarray(0, CUT_BYTES)) : body };
}

/** What is shown of a body. One that cannot be read has the name of its tube, and no arguments. */
export function readBody(
  { body, cut }: ListedBody,
  tube: string,
  codec: Codec,
): ReturnType<Codec['decode']> & { body: string } {
  const text = body.toString() + (cut ? '…' : '');
  return { ...((cut ? undefined : tryDecode(codec, body)) ?? { name: tube, args: undefined }), body: text };
}

const unescape = (text: string): string =>
  text.replace(/\\(?:u([\da-fA-F]{4})|(["/\\]))/g, (_escape, code: string | undefined, character: string) =>
    code === undefined ? character : String.fromCharCode(parseInt(code, 16)),
  );

/** Whether a body has `lowerCase` in it. JSON's escapes count as their characters too, since PHP writes é as \u00e9. */
export function contains({ body }: ListedBody, lowerCase: string): boolean {
  const text = body.toString();
  const has = (spelling: string): boolean => spelling.toLowerCase().includes(lowerCase);
  if (has(text)) return true;
  if (!text.includes('\\')) return false;
  // Symfony escapes its message, and then the body around that.
  const once = unescape(text);
  return has(once) || (once.includes('\\') && has(unescape(once)));
}
