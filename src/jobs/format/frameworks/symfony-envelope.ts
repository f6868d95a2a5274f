// Messenger's default serializer writes addslashes(serialize($envelope)), and that in base64 unless it is UTF-8.
import { isUtf8 } from 'node:buffer';
import { withSource } from '../source.js';
import { checkNothingLost, noteTypes, STEP } from './lost-types.js';
import { propertiesOf } from './php-properties.js';
import { readPhpObject } from './php-reader.js';
import { checkClassName, phpClassOf, propertiesIn } from './php-values.js';
import { writePhpObject } from './php-writer.js';
import { type NamedArgs, sourceOf } from './unchanged.js';

const ENVELOPE = 'Symfony\\Component\\Messenger\\Envelope';
const MESSAGE = '\0message';

function read(bytes: Buffer): NamedArgs & { stamps: unknown } {
  const { className, entries, paths } = readPhpObject(bytes);
  const { message, stamps } = propertiesOf(className, entries);
  const name = phpClassOf(message);
  if (className !== ENVELOPE || name === undefined) throw new SyntaxError('it holds no envelope with a message');
  const own = [...paths].filter((path) => path.startsWith(MESSAGE + STEP)).map((path) => path.slice(MESSAGE.length));
  noteTypes('symfony', name, { paths: new Set(own.filter((path) => path !== `${STEP}object`)) });
  return { name, args: withSource(message as object, 'symfony', bytes), stamps };
}

const [BACKSLASH, ZERO] = [0x5c, 0x30];

/** PHP's `stripslashes`, in place. A regular expression would take seconds for megabytes of backslashes. */
function stripSlashes(bytes: Buffer): Buffer {
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    const isEscape = bytes[at] === BACKSLASH;
    const byte = bytes[isEscape ? ++at : at] ?? BACKSLASH;
    bytes[length++] = isEscape && byte === ZERO ? 0 : byte;
  }
  return bytes.subarray(0, length);
}

export function readEnvelope(body: string): NamedArgs & { stamps: unknown } {
  return read(stripSlashes(Buffer.from(body, body.endsWith('}') ? 'utf8' : 'base64')));
}

/** With a character for each byte. */
function serialize(name: string, args: unknown): string {
  const source = sourceOf(args, 'symfony', read);
  if (source?.name === name) return source.bytes.toString('latin1');
  checkNothingLost('symfony', name, args);
  const message = writePhpObject(checkClassName('name', name), propertiesIn(args)).toString('latin1');
  const key = (property: string): string => `s:${ENVELOPE.length + property.length + 2}:"\0${ENVELOPE}\0${property}";`;
  return `O:${ENVELOPE.length}:"${ENVELOPE}":2:{${key('stamps')}a:0:{}${key('message')}${message}}`;
}

export function writeEnvelope(name: string, args: unknown): string {
  const slashed = serialize(name, args).replace(/['"\\]/g, '\\$&');
  const bytes = Buffer.from(slashed.replaceAll('\0', '\\0'), 'latin1');
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'base64');
}
