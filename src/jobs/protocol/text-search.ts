import { invalid } from '../../common/checks.js';
import type { RecordedError } from '../model/index.js';

const MAX_LENGTH = 1000;

const unescape = (text: string): string =>
  text.replace(/\\(?:u([\da-fA-F]{4})|(["/\\]))/g, (_escape, code: string | undefined, character: string) =>
    code === undefined ? character : String.fromCharCode(parseInt(code, 16)),
  );

/** What a search looks at of an error. Its stack would match the name of any folder. */
export const errorText = ({ name, message, code }: RecordedError): string =>
  `${name}: ${message}${code === undefined ? '' : ` (${code})`}`;

/** Text to look for in jobs, in upper or lower case. Spaces around JSON's punctuation do not count. */
export class TextSearch {
  readonly #pattern: RegExp;

  private constructor(text: string) {
    const pieces = text.split(/\s*([{}[\]:,])\s*/).filter(Boolean);
    this.#pattern = new RegExp(pieces.map((piece) => piece.replace(/[$()*+.?[-^{-}]/g, '\\$&')).join('\\s*'), 'iu');
  }

  /** Checks the option `search`. Undefined if there is nothing to look for. */
  static of(search: unknown = ''): TextSearch | undefined {
    if (typeof search === 'string' && search.length <= MAX_LENGTH)
      return search === '' ? undefined : new TextSearch(search.normalize());
    throw invalid('search', `a string of at most ${MAX_LENGTH} characters`, search);
  }

  /** The first match in any of these. JSON's escapes count as their characters too, since PHP writes é as \u00e9. */
  findIn(...texts: (string | undefined)[]): RegExpExecArray | undefined {
    for (let text of texts) {
      // Symfony escapes its message, and then the body around that.
      for (let layers = 0; text !== undefined && layers <= 2; layers++) {
        const match = this.#pattern.exec(text.normalize());
        if (match) return match;
        text = text.includes('\\') ? unescape(text) : undefined;
      }
    }
    return undefined;
  }
}
