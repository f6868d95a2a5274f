// A class job is a serialized object, which Laravel calls its command.
import { isUtf8 } from 'node:buffer';
import { InvalidInputError } from '../../../common/errors.js';
import type { Fields } from '../fields.js';
import { FrameworkOnlyError } from '../framework-only.js';
import { withSource } from '../source.js';
import { checkNothingLost, noteTypes } from './lost-types.js';
import { type Entry, propertiesOf, spellingsOf } from './php-properties.js';
import { readPhpObject } from './php-reader.js';
import { checkClassName, phpClassOf, propertiesIn, withType } from './php-values.js';
import { writePhpObject } from './php-writer.js';
import { type NamedArgs, sourceOf } from './unchanged.js';

/** The properties that ask for work which only Laravel can do. It unserializes or calls what most of them hold. */
const DUTIES: Readonly<Record<string, string>> = {
  chained: 'is part of a chain',
  chainCatchCallbacks: 'is part of a chain',
  batchId: 'is part of a batch',
  middleware: 'was dispatched with middleware',
  debounceOwner: 'is debounced',
};

/** The other public properties of Laravel's traits, which say how the job was sent. */
const BOOKKEEPING = [
  'connection',
  'queue',
  'delay',
  'afterCommit',
  'chainConnection',
  'chainQueue',
  'messageGroup',
  'deduplicator',
  'uniqueLockOwner',
];

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** An application may have a `batchId` of its own, but Laravel's is a UUID. */
const isDuty = ([key, value]: Entry): boolean =>
  key === 'batchId' ? typeof value === 'string' && UUID.test(value) : Object.hasOwn(DUTIES, key);
/** The traits' `job` and `batchId` are null until Laravel sets them. */
const isOwn = ([key, value]: Entry): boolean =>
  key === 'job' || key === 'batchId' ? value !== null : !isDuty([key, value]) && !BOOKKEEPING.includes(key);
const isEmpty = (value: unknown): boolean => !value || (Array.isArray(value) && value.length === 0);

const onlyInLaravel = (name: string, reason: string): Error => new FrameworkOnlyError(name, reason, 'Laravel');

/** The application's class, where Laravel has wrapped it in a job of its own. */
function wrappedClass(className: string, args: Fields): unknown {
  if (className === 'Illuminate\\Events\\CallQueuedListener') return args.class;
  if (className === 'Illuminate\\Mail\\SendQueuedMailable') return phpClassOf(args.mailable);
  if (className === 'Illuminate\\Notifications\\SendQueuedNotifications') return phpClassOf(args.notification);
  return className === 'Illuminate\\Broadcasting\\BroadcastEvent' ? phpClassOf(args.event) : undefined;
}

function read(bytes: Buffer): NamedArgs & { className: string } {
  const { className, entries, paths } = readPhpObject(bytes);
  const duty = DUTIES[entries.find((entry) => isDuty(entry) && !isEmpty(entry[1]))?.[0] ?? ''];
  if (duty) throw onlyInLaravel(className, duty);
  const own = entries.filter(isOwn);
  const args = withSource(withType(propertiesOf(className, own), { className }), 'laravel', bytes);
  const wrapped = wrappedClass(className, args);
  const name = typeof wrapped === 'string' ? wrapped : className;
  noteTypes('laravel', name, { wrapper: name === className ? undefined : className, paths });
  return { className, name, args };
}

/** Reads the `data` of a class job. */
export function readCommand({ commandName, command }: Fields): NamedArgs {
  if (typeof commandName !== 'string' || typeof command !== 'string') {
    throw new SyntaxError('its data is not of the form {"commandName", "command"}');
  }
  if (commandName === 'Illuminate\\Queue\\CallQueuedClosure') throw onlyInLaravel('it', 'is a PHP closure');
  // The start of {"iv": in base64.
  if (command.startsWith('eyJpdiI6')) throw onlyInLaravel(commandName, 'is encrypted');
  return read(Buffer.from(command));
}

/** Laravel's own jobs unserialize or call what they are given. */
export function checkNotInternal(name: string): void {
  if (!/^\\?Illuminate\\/i.test(name)) return;
  throw new InvalidInputError('name', `${name} is one of Laravel's own classes. Enqueue a job of your application.`);
}

/** The `data` of a class job. */
export function writeCommand(name: string, args: unknown): Fields {
  const source = sourceOf(args, 'laravel', read);
  if (source?.name === name) return { commandName: source.className, command: source.bytes.toString() };

  checkNotInternal(checkClassName('name', name));
  checkNothingLost('laravel', name, args);
  const properties = propertiesIn(args);
  const [duty] = Object.entries(properties).find(isDuty) ?? [];
  if (duty) throw new InvalidInputError(`args.${duty}`, `args.${duty} is a property that Laravel keeps for itself.`);
  // SerializesModels looks for a property only under the spelling for its visibility, which is unknown here.
  const bytes = writePhpObject(name, properties, (property) => spellingsOf(name, property));
  if (isUtf8(bytes)) return { commandName: name, command: bytes.toString() };
  throw new InvalidInputError('args', 'args has bytes that are not UTF-8, which Laravel cannot carry. Use base64.');
}
