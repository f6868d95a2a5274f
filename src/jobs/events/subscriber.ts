import { setMaxListeners } from 'node:events';
import { filter, firstValueFrom, ReplaySubject } from 'rxjs';
import type { Connection } from '../../beanstalk/connection.js';
import { ConnectionError, isServerError } from '../../beanstalk/errors.js';
import type { Log } from '../../common/log-entry.js';
import { clearInterval, setInterval } from '../../common/real-time.js';
import { eventTimings, workerTimings } from '../../common/timings.js';
import { messageOf } from '../model/index.js';
import { type ClientSettings, type Server, ServerPool } from '../protocol/index.js';
import { type Group, storeGroup } from './groups.js';
import { type Presence, stayConnected } from './stay-connected.js';

/** A worker's groups on one server. */
class ServerSubscriber implements Presence {
  /** It emits after each try: nothing if the server has the groups, and else why not. */
  readonly tries = new ReplaySubject<unknown>(1);
  /** The server's process that has been given the markers. If that one lacks them later, an admin has deleted them. */
  #storedOn: string | undefined;
  #isRefusalLogged = false;

  constructor(
    readonly server: Server,
    readonly groups: readonly Group[],
    readonly log: Log,
  ) {}

  connect(): ReturnType<Presence['connect']> {
    const connection = this.server.separateConnection();
    for (const { flag } of this.groups) connection.watch(flag);
    const heartbeat = setInterval(() => connection.idle && void connection.ping(), workerTimings.heartbeatMs);
    return { connection, work: this.#serve(connection).finally(() => clearInterval(heartbeat)) };
  }

  onFailure(error: unknown): void {
    this.tries.next(error);
    // The worker logs a server that it cannot reach.
    if (error instanceof ConnectionError || this.#isRefusalLogged) return;
    this.#isRefusalLogged = true;
    const details = { code: 'SUBSCRIPTION_REFUSED', server: this.server.label, error } as const;
    this.log(`Cannot store the worker's groups, and will keep trying. ${messageOf(error)}`, details);
  }

  async #serve(connection: Connection): Promise<never> {
    await connection.ready;
    if (connection.instance !== this.#storedOn) {
      await Promise.all(this.groups.map((group) => storeGroup(connection, group)));
    }
    this.#storedOn = connection.instance;
    this.#isRefusalLogged = false;
    await connection.ping();
    this.tries.next(undefined);
    throw await connection.closed;
  }
}

/** Keeps a worker's groups on every server of its pool, also over a restart, from when it is made until `stop`. */
export class Subscriber {
  readonly #servers: readonly ServerSubscriber[];
  readonly #stopping = new AbortController();
  readonly #ended: Promise<unknown>;

  constructor(groups: readonly Group[], settings: ClientSettings) {
    const { servers } = new ServerPool(settings, { poolSilenceMs: eventTimings.poolSilenceMs });
    const { signal } = this.#stopping;
    setMaxListeners(0, signal);
    this.#servers = servers.map((server) => new ServerSubscriber(server, groups, settings.log));
    this.#ended = Promise.all(
      this.#servers.map((each) => stayConnected(each, signal).then(() => each.tries.complete())),
    );
  }

  /** Resolves once each server has been tried once. Rejects for a group that the servers could never keep. */
  async tried(): Promise<void> {
    const results = await Promise.all(this.#servers.map(({ tries }) => firstValueFrom(tries, { defaultValue: null })));
    for (const result of results) if (result instanceof Error && !isServerError(result)) throw result;
  }

  /** `tried`, and then waits until some server has the groups. It also resolves if the worker is stopped. */
  async stored(): Promise<void> {
    await this.tried();
    const storedOn = ({ tries }: ServerSubscriber): Promise<unknown> =>
      firstValueFrom(tries.pipe(filter((error) => error === undefined)), { defaultValue: null });
    await Promise.any(this.#servers.map(storedOn));
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#ended;
  }
}
