import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { invalid } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { type Codec, type Fields, FrameworkOnlyError, type JobHeaders } from '../model/index.js';
import { isSeconds, readHeaders, withSource } from '../protocol/index.js';
import { checkNothingLost, type NamedArgs, noteTypes, sourceOf } from './copied-args.js';
import { decoded, fieldsOf, readFields, writeBody, writeStrictArgs } from './json-body.js';
import { readPhpObject } from './php-reader.js';
import {
  checkClassName,
  phpClassOf,
  type PhpEntry,
  propertiesIn,
  propertiesOf,
  spellingsOf,
  withType,
} from './php-values.js';
import { writePhpObject } from './php-writer.js';

/** A setting that came from the environment is a string. */
function numberOf(value: unknown): number | undefined {
  const number = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
  return isSeconds(number) ? number : undefined;
}

function attemptsOf(payload: Fields, hasDeadline: boolean): number | undefined {
  const maxTries = numberOf(payload.maxTries);
  // Laravel counts no tries for a job with a deadline, or with a limit of 0.
  return hasDeadline || maxTries === 0 ? MAX_UINT32 : maxTries;
}

/** The retry limits in Laravel's body. One that is malformed is left out. */
function readRetries(payload: Fields): JobHeaders {
  const deadline = numberOf(payload.retryUntil);
  const steps = (typeof payload.backoff === 'string' ? payload.backoff.split(',') : [payload.backoff]).map(numberOf);
  const backoffs = steps.every(isSeconds) ? steps : [];
  return {
    attempts: attemptsOf(payload, Boolean(deadline)),
    ...(backoffs.length > 1 ? { backoffs } : { backoff: backoffs[0] }),
    retryUntil: deadline ? Math.floor(deadline) * 1000 : undefined,
    maxAttempts: numberOf(payload.maxExceptions),
    timeout: numberOf(payload.timeout),
    failOnTimeout: payload.failOnTimeout === true ? true : undefined,
  };
}

/** The same limits as Laravel's fields, each as JSON. */
function writeRetries(headers: JobHeaders = {}): Record<string, string> {
  const {
    attempts,
    backoff,
    backoffs,
    retryUntil,
    maxAttempts = null,
    timeout = null,
    failOnTimeout = false,
  } = headers;
  const steps = backoffs ?? (backoff === undefined ? undefined : [backoff]);
  return {
    maxTries: JSON.stringify(attempts === MAX_UINT32 ? 0 : (attempts ?? null)),
    maxExceptions: JSON.stringify(maxAttempts),
    failOnTimeout: JSON.stringify(failOnTimeout),
    backoff: JSON.stringify(steps?.map(Math.ceil).join() ?? null),
    timeout: JSON.stringify(timeout),
    retryUntil: JSON.stringify(retryUntil === undefined ? null : Math.floor(retryUntil / 1000)),
  };
}

// A class job is a serialized object, which Laravel calls its command.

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
const isDuty = ([key, value]: PhpEntry): boolean =>
  key === 'batchId' ? typeof value === 'string' && UUID.test(value) : Object.hasOwn(DUTIES, key);
/** The traits' `job` and `batchId` are null until Laravel sets them. */
const isOwn = ([key, value]: PhpEntry): boolean =>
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
function readCommand({ commandName, command }: Fields): NamedArgs {
  if (typeof commandName !== 'string' || typeof command !== 'string') {
    throw new SyntaxError('its data is not of the form {"commandName", "command"}');
  }
  if (commandName === 'Illuminate\\Queue\\CallQueuedClosure') throw onlyInLaravel('it', 'is a PHP closure');
  // The start of {"iv": in base64.
  if (command.startsWith('eyJpdiI6')) throw onlyInLaravel(commandName, 'is encrypted');
  return read(Buffer.from(command));
}

/** Laravel's own jobs unserialize or call what they are given. */
function checkNotInternal(name: string): void {
  if (!/^\\?Illuminate\\/i.test(name)) return;
  throw new InvalidInputError('name', `${name} is one of Laravel's own classes. Enqueue a job of your application.`);
}

/** The `data` of a class job. */
function writeCommand(name: string, args: unknown): Fields {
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

/** The string job that runs every class job. */
const CLASS_JOB = 'Illuminate\\Queue\\CallQueuedHandler@call';

function checkStringJob(job: string): string {
  if (!/^[^@]+@[^@]+$/.test(job)) throw invalid('name', 'a PHP class, or "Class@method"', job);
  checkNotInternal(job);
  return job;
}

/**
 * The format of Laravel's queue. A class job's name is its class, and its arguments are its properties. The name
 * `Class@method` makes a string job, whose arguments are its data. That is read as `Class` if the method is `fire` or
 * `handle`. A `tube` is the name of Laravel's queue.
 *
 * - A queued listener has `method` and `data`, a mailable has `mailable`, a notification has `notification`,
 *   `notifiables` and `channels`, and a broadcast has `event`. Each goes by its own class.
 * - Laravel may leave out a property that has its default, so give it the same default in Node.
 * - Node cannot know a property's visibility, and writes each argument three times. So they can fill a third of a job.
 * - `tries` of 0 is no limit, and without `tries` the consumer's `attempts` apply, or else 1. `retryUntil` takes its
 *   place, and `maxExceptions` limits it further. A job from Node has only the limits that `enqueue` was given.
 * - Laravel counts a try whenever a job is taken. So one that is passed over, handed back or retried goes back as a
 *   copy with a new id, unless it is a request's, a schedule's or an outbox's. It is buried once it has been passed
 *   over 20 times.
 * - Arguments that are enqueued again unchanged reach Laravel as it wrote them. A copy is refused if it has lost a
 *   date, an enum or Laravel's own wrapper.
 */
export const laravelCodec: Codec = {
  defaults: { tube: 'default', pri: 1024, ttr: 60, attempts: 1, reports: false, prefetch: false },

  encode(name, args, headers) {
    const own = readHeaders(headers);
    const target = own?.variant === undefined ? name : `${name}@${own.variant}`;
    const isStringJob = target.includes('@');
    const fields = {
      // Laravel's table of failed jobs takes each uuid only once.
      uuid: `"${randomUUID()}"`,
      displayName: JSON.stringify(name.split('@')[0]),
      job: JSON.stringify(isStringJob ? checkStringJob(target) : CLASS_JOB),
      ...writeRetries(own),
      data: isStringJob ? writeStrictArgs(args) : JSON.stringify(writeCommand(name, args)),
    };
    return writeBody(fields, headers);
  },

  decode(body) {
    const payload = readFields(body);
    const { job, data = {} } = payload;
    if (typeof job !== 'string') throw new SyntaxError('it is not of the form {"job", "data"}, as Laravel writes it');
    const retries = readRetries(payload);
    if (job === CLASS_JOB) return decoded(readCommand(fieldsOf(data)), payload, retries);
    const [className = '', method = 'fire'] = job.split('@');
    // Any other method stays in the name, since a class may have several that do different things.
    if (method !== 'fire' && method !== 'handle') return decoded({ name: job, args: data }, payload, retries);
    return decoded({ name: className, args: data }, payload, { ...retries, variant: method });
  },
};
