import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { filter, firstValueFrom, ReplaySubject } from 'rxjs';
import type { StoredJob } from '../../beanstalk/connection.js';
import { isServerError, type ServerError } from '../../beanstalk/errors.js';
import { show } from '../../common/checks.js';
import type { Log } from '../../common/log-entry.js';
import { checkOptionNames } from '../../common/option-names.js';
import { performance } from '../../common/real-time.js';
import { connectionTimings, eventTimings } from '../../common/timings.js';
import { orElse } from '../../common/waiting.js';
import { emitIsolated, type ReadonlySignal, Signal } from '../../signal/index.js';
import {
  type AnyJobs,
  checkSchema,
  type ClientOptions,
  type JobName,
  messageOf,
  UnreachableError,
  untraced,
  validated,
} from '../model/index.js';
import {
  aliveFlag,
  checkClientOptions,
  type ClientSettings,
  type Server,
  ServerPool,
  TubeReader,
} from '../protocol/index.js';
import { checkEventName } from './groups.js';
import { emptyLiveTube, livePrefixOf, LiveTubes } from './live-tubes.js';
import { type Presence, stayConnected } from './stay-connected.js';

const MAX_BATCH = 256;

const ignore = (): undefined => undefined;

/** The options of `listen`. */
export interface ListenOptions<Args = unknown> extends ClientOptions {
  /** Any Standard Schema. The signal emits its output. An event that fails it is logged and left out. Default: none. */
  schema?: StandardSchemaV1<unknown, Args> | undefined;
}

/** The events of one name as they are published, in any process. It keeps this process alive until it is closed. */
export interface LiveSignal<Args = unknown> extends ReadonlySignal<[args: Args]>, AsyncDisposable {
  /** Emits after a gap, in which events may have been missed. That is the time to empty a cache, or to reload a page. */
  readonly missed: ReadonlySignal;
  /** Completes the signal, hangs up, and leaves nothing on the servers. It may be called again. */
  close(): Promise<void>;
}

/** Reads a listener's events from one server. */
class ServerListener implements Presence {
  /** It emits after each try: nothing if it listens, and else why not. */
  readonly tries = new ReplaySubject<ServerError | undefined>(1);
  /** A gap has ended. */
  readonly missed = new Signal();
  /** Each connection has a tube of its own, since a publisher may still be sweeping the last one. */
  #connections = 0;
  #isOutageLogged = false;

  constructor(
    readonly server: Server,
    readonly event: string,
    readonly id: string,
    readonly log: Log,
    readonly onBody: (body: Uint8Array) => Promise<void> | undefined,
  ) {}

  get #tube(): string {
    return `${livePrefixOf(this.event)}${this.id}.${this.#connections}`;
  }

  connect(): ReturnType<Presence['connect']> {
    this.#connections++;
    const reader = new TubeReader(this.server, this.#tube);
    return { connection: reader.connection, work: this.#read(reader) };
  }

  onFailure(error: unknown): void {
    if (isServerError(error)) this.tries.next(error);
    if (this.#isOutageLogged) return;
    this.#isOutageLogged = true;
    const message = `Cannot listen to ${show(this.event)} on ${messageOf(error)}. Events may be missed until it is back.`;
    this.log(message, { code: 'LISTEN_INTERRUPTED', server: this.server.label, error });
  }

  /** Deletes what it has left unread. Call it once it has hung up. */
  async leave(): Promise<void> {
    this.tries.complete();
    if (!this.#isOutageLogged) await emptyLiveTube(this.server, this.#tube).catch(ignore);
    await this.server.close();
  }

  async #read(reader: TubeReader): Promise<never> {
    const { connection } = reader;
    const flag = aliveFlag(this.#tube);
    // It shows life at least once in each `waitSeconds`.
    const waitSeconds = Math.ceil(eventTimings.aliveMs / 3000);
    const seconds = Math.ceil(eventTimings.aliveMs / 1000) + waitSeconds;
    let shownAt = performance.now();
    const showLife = (): Promise<unknown> => {
      const hasLapsed = performance.now() - shownAt > seconds * 1000;
      if (hasLapsed) connection.destroy('this process was blocked, and counted as gone');
      shownAt = performance.now();
      return connection.pauseTube(flag, seconds);
    };
    let delivered: Promise<void> | undefined;
    const take = ({ id, body }: StoredJob): void => {
      connection.delete(id).catch(ignore);
      // Slow slots can make one batch last for longer than that.
      if (performance.now() - shownAt > waitSeconds * 1000) {
        showLife().catch(ignore);
        connection.flush();
      }
      if (body.length > 0) delivered = this.onBody(body);
      else this.#onGap();
    };

    connection.watch(flag);
    const [, , tubes] = await Promise.all([reader.ready, showLife(), connection.listTubes()]);
    // A listener that was killed may have left events whose publishers are gone too.
    new LiveTubes().update([{ server: this.server, connection, tubes: new Set(tubes) }]);
    this.#onListening();
    for (;;) {
      await Promise.all([showLife(), reader.read(waitSeconds, MAX_BATCH, take)]);
      await delivered;
    }
  }

  #onGap(): void {
    const message = `This listener to ${show(this.event)} fell too far behind, and has missed events.`;
    this.log(message, { code: 'LISTENER_BEHIND', server: this.server.label });
    this.missed.emit();
  }

  #onListening(): void {
    this.tries.next(undefined);
    if (!this.#isOutageLogged) return;
    this.#isOutageLogged = false;
    const { label } = this.server;
    this.log(`Listening to ${show(this.event)} on ${label} again.`, { code: 'LISTEN_RESUMED', server: label });
    this.missed.emit();
  }
}

const throwLogger =
  (event: string, log: Log) =>
  (error: unknown): void =>
    log(`A slot for ${show(event)} threw: ${messageOf(error)}`, { code: 'LISTENER_SLOT_THREW', error });

/** The function that emits the event in a body. With a schema it resolves once it has, and keeps the order. */
function emitterOf(
  signal: Signal<[args: unknown]>,
  event: string,
  { codec, log }: ClientSettings,
  schema: StandardSchemaV1 | undefined,
): ServerListener['onBody'] {
  const logThrow = throwLogger(event, log);
  const skip = (error: unknown): void =>
    log(`An event ${show(event)} was left out. ${messageOf(error)}`, { code: 'EVENT_UNREADABLE', error });
  const emit = (args: unknown): void => emitIsolated(signal, logThrow, args);
  let checked: Promise<void> | undefined;
  return (body) => {
    try {
      const { args } = codec.decode(body);
      if (!schema) emit(args);
      else checked = (checked ?? Promise.resolve()).then(() => validated(schema, args)).then(emit, skip);
    } catch (error) {
      skip(error);
    }
    return checked;
  };
}

/** Resolves once each server has been tried, and one of them is listened to. */
async function listening(servers: readonly ServerListener[]): Promise<void> {
  const lastTries = (): Promise<(ServerError | undefined)[]> =>
    Promise.all(servers.map(({ tries }) => firstValueFrom(tries)));
  const reached = Promise.any(servers.map(({ tries }) => firstValueFrom(tries.pipe(filter((error) => !error)))));
  await Promise.all([lastTries(), orElse(reached, connectionTimings.silenceMs, ignore)]);
  const results = await lastTries();
  if (results.every((result) => result !== undefined)) throw new UnreachableError(results);
}

/**
 * Resolves to a signal of every event of this name that is published from then on, in any process. Nothing is kept for
 * it while it is disconnected, and it reconnects by itself. It rejects with an `UnreachableError` if no server has
 * answered within 5 seconds.
 *
 * It hears one publisher's events in their order, and misses those of a block of over 15 seconds. Once too many wait
 * for it, `publish` waits for a listener that can read half of them in a second, and leaves a slower one out. After a
 * relay's crash it may hear an outbox's event twice.
 */
export function listen<Events = AnyJobs, Name extends JobName<Events> = JobName<Events>>(
  event: Name,
  options?: ListenOptions<Events[Name]>,
): Promise<LiveSignal<Events[Name]>>;
export async function listen(event: string, options: ListenOptions = {}): Promise<LiveSignal> {
  checkOptionNames('listen', options);
  checkEventName('event', event);
  const settings = checkClientOptions(options);
  const signal = new Signal<[args: unknown]>();
  const onBody = emitterOf(signal, event, settings, checkSchema(options.schema));
  const id = randomBytes(8).toString('hex');
  const pool = new ServerPool(settings, { poolSilenceMs: eventTimings.poolSilenceMs });
  const servers = pool.servers.map((server) => new ServerListener(server, event, id, settings.log, onBody));
  const missed = new Signal();
  for (const each of servers) each.missed.connect(() => emitIsolated(missed, throwLogger(event, settings.log)));

  const ending = new AbortController();
  setMaxListeners(0, ending.signal);
  const ended = untraced(() =>
    Promise.all(servers.map((each) => stayConnected(each, ending.signal).then(() => each.leave()))),
  );
  const close = async (): Promise<void> => {
    ending.abort();
    signal.complete();
    missed.complete();
    await ended;
  };
  try {
    await listening(servers);
  } catch (error) {
    await close();
    throw error;
  }
  return Object.assign(signal.asObservable(), { missed: missed.asObservable(), close, [Symbol.asyncDispose]: close });
}
