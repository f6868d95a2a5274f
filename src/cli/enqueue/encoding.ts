/** How the bytes of a file become text. */
export interface Encoding {
  readonly name: string;
  /** The bytes of a code unit. */
  readonly width: 1 | 2;
  /** One character for each code unit, valid or not, so that lines can be found before they are decoded. */
  units(bytes: Buffer): string;
  /** The text of a line's units. It throws if they are not valid. */
  decode(units: string): string;
  /** Whether the last of the units begin a character, and do not finish it. */
  endsMidCharacter(units: string): boolean;
}

/** How many bytes `detectEncoding` needs. */
export const SNIFF_BYTES = 4;

const utf8 = new TextDecoder('utf-8', { fatal: true });

function notValid(name: string): SyntaxError {
  return new SyntaxError(
    `It is not valid ${name}, so the file is in another encoding or is damaged. ` +
      'Save it as UTF-8, or convert it, as in "iconv -f WINDOWS-1252 -t UTF-8".',
  );
}

const UTF8: Encoding = {
  name: 'UTF-8',
  width: 1,
  units: (bytes) => bytes.toString('latin1'),
  endsMidCharacter: (units) => /([\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{2})$/.test(units.slice(-3)),
  decode(units) {
    if (units.includes('\0'))
      throw new SyntaxError('It has NUL bytes, as where UTF-16 was added to UTF-8. Save the file as UTF-8.');
    try {
      return /[\x80-\xff]/.test(units) ? utf8.decode(Buffer.from(units, 'latin1')) : units;
    } catch {
      throw notValid('UTF-8');
    }
  },
};

const UTF16LE: Encoding = {
  name: 'UTF-16',
  width: 2,
  // Half a code unit at the end becomes a lone surrogate, which is not valid either.
  units: (bytes) => bytes.toString('utf16le') + (bytes.length % 2 === 0 ? '' : '\ud800'),
  endsMidCharacter: (units) => /[\ud800-\udbff]/.test(units.slice(-1)),
  decode(units) {
    if (/\p{Surrogate}/u.test(units)) throw notValid('UTF-16');
    return units;
  },
};

const UTF16BE: Encoding = {
  ...UTF16LE,
  units: (bytes) => UTF16LE.units(bytes.length % 2 === 0 ? Buffer.from(bytes).swap16() : bytes),
};

/** By a file's first bytes, in hex. A job starts with an ASCII character, whose zeros show UTF-16 that has no mark. */
const STARTS: readonly [RegExp, Encoding | string][] = [
  [/^(fffe0000|0000feff|..000000|000000..)/, 'It is in the encoding UTF-32. Save the file as UTF-8.'],
  [/^1f8b/, 'It is compressed. Unpack it first, as in "gunzip -c FILE | signalstalk enqueue --file -".'],
  [/^504b0304/, 'It is a zip archive or a workbook. Unpack it, or export it as JSON Lines.'],
  [/^(fffe|..00)/, UTF16LE],
  [/^(feff|00)/, UTF16BE],
];

/** The encoding of a file that starts with these bytes. It throws for one that cannot be read. */
export function detectEncoding(head: Buffer): Encoding {
  const hex = head.toString('hex', 0, SNIFF_BYTES);
  const found = STARTS.find(([start]) => start.test(hex))?.[1] ?? UTF8;
  if (typeof found === 'string') throw new SyntaxError(found);
  return found;
}
