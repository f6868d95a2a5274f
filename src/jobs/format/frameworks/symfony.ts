import type { Codec } from '../../types.js';
import { type Fields, isCount } from '../fields.js';
import { FrameworkOnlyError } from '../framework-only.js';
import { readHeaders } from '../headers.js';
import { readOrderedJson } from '../key-order.js';
import { decoded, fieldsOf, readFields, writeBody, writeStrictArgs } from './json-body.js';
import { checkProperties } from './php-values.js';
import { readEnvelope, writeEnvelope } from './symfony-envelope.js';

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
