// Messenger's default serializer writes addslashes(serialize($envelope)), and that in base64 unless it is UTF-8.
import { isUtf8 } from 'node:buffer';
import { type Codec, type Fields, FrameworkOnlyError } from '../model/index.js';
import { isCount, readHeaders, readOrderedJson, withSource } from '../protocol/index.js';
import { checkNothingLost, type NamedArgs, noteTypes, sourceOf, STEP } from './copied-args.js';
import { decoded, fieldsOf, readFields, writeBody, writeStrictArgs } from './json-body.js';
import { readPhpObject } from './php-reader.js';
import { checkClassName, checkProperties, phpClassOf, propertiesIn, propertiesOf } from './php-values.js';
import { writePhpObject } from './php-writer.js';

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

function readEnvelope(body: string): NamedArgs & { stamps: unknown } {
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

function writeEnvelope(name: string, args: unknown): string {
  const slashed = serialize(name, args).replace(/['"\\]/g, '\\$&');
  const bytes = Buffer.from(slashed.replaceAll('\0', '\\0'), 'latin1');
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'base64');
}

type Serializer = 'json' | 'php';

const defaults = { tube: 'default', pri: 1024, ttr: 90, reports: false };

const REDELIVERY = 'Symfony\\Component\\Messenger\\Stamp\\RedeliveryStamp';
const DEDUPLICATE = 'Symfony\\Component\\Messenger\\Stamp\\DeduplicateStamp';

/** Node has no key to check a signature, and cannot release the lock of a DeduplicateStamp. */
function checkDuties(name: string, headers: Fields, deduplicate: unknown): void {
  if ('Body-Sign' in headers) throw new FrameworkOnlyError(name, 'is signed', 'Symfony');
  if (deduplicate !== undefined) throw new FrameworkOnlyError(name, 'has a DeduplicateStamp', 'Symfony');
}

/** Symfony retries a message by sending it anew with one more stamp, so the server's counters miss those attempts. */
function retryCountOf(stamps: unknown): number | undefined {
  const { retryCount } = fieldsOf(Array.isArray(stamps) ? stamps.at(-1) : undefined);
  return isCount(retryCount) && retryCount > 0 ? retryCount : undefined;
}

function stampsIn(headers: Fields): unknown {
  const json = headers[`X-Message-Stamp-${REDELIVERY}`];
  try {
    return typeof json === 'string' ? JSON.parse(json) : undefined;
  } catch {
    return undefined;
  }
}

function readMessage(body: string, { 'Content-Type': type }: Fields): unknown {
  if (typeof type === 'string' && !type.includes('json')) throw new TypeError(`its message is ${type}, and not JSON`);
  const message = readOrderedJson(body);
  // PHP writes a message with no properties as an empty list.
  return Array.isArray(message) && message.length === 0 ? {} : message;
}

function encode(serializer: Serializer, name: string, args: unknown, headers: unknown): string {
  if ((readHeaders(headers)?.variant ?? serializer) === 'php') {
    return writeBody({ body: JSON.stringify(writeEnvelope(name, args)), headers: '[]' }, headers);
  }
  const body = JSON.stringify(writeStrictArgs(checkProperties('args', args)));
  return writeBody({ body, headers: JSON.stringify({ type: name, 'Content-Type': 'application/json' }) }, headers);
}

function decode(serializer: Serializer, bytes: Uint8Array): ReturnType<Codec['decode']> {
  const fields = readFields(bytes);
  const { body } = fields;
  if (typeof body !== 'string')
    throw new SyntaxError('it is not of the form {"body", "headers"}, as Symfony writes it');
  const headers = fieldsOf(fields.headers);
  const found = (variant: Serializer, stamps: unknown): Parameters<typeof decoded>[2] => ({
    priorAttempts: retryCountOf(stamps),
    variant: variant === serializer ? undefined : variant,
  });
  if (typeof headers.type === 'string') {
    checkDuties(headers.type, headers, headers[`X-Message-Stamp-${DEDUPLICATE}`]);
    return decoded({ name: headers.type, args: readMessage(body, headers) }, fields, found('json', stampsIn(headers)));
  }
  const envelope = readEnvelope(body);
  checkDuties(envelope.name, headers, fieldsOf(envelope.stamps)[DEDUPLICATE]);
  return decoded(envelope, fields, found('php', fieldsOf(envelope.stamps)[REDELIVERY]));
}

/**
 * The format of Symfony Messenger. A job's name is the message's class, and its arguments are the message's properties.
 * It reads what either of Messenger's serializers writes, and writes for the JSON one. A `tube` is
 * the transport's `tube_name`.
 *
 * Symfony's own retries count towards `attempts`, but not in `job.attempt`. Other stamps are ignored. A message from
 * Node has none, and goes to the default bus.
 */
export const symfonyCodec: Codec = {
  defaults,
  encode: (name, args, headers) => encode('json', name, args, headers),
  decode: (body) => decode('json', body),
};

/** As `symfonyCodec`, but it writes for Messenger's default serializer, which uses PHP's `serialize()`. */
export const symfonyPhpCodec: Codec = {
  defaults,
  encode: (name, args, headers) => encode('php', name, args, headers),
  decode: (body) => decode('php', body),
};
