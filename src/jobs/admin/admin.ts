import { Connector } from '../../beanstalk/connector.js';
import { isServerError, type ServerError } from '../../beanstalk/errors.js';
import { MAX_SILENCE_MS } from '../../beanstalk/limits.js';
import { checkInteger, checkMs, checkSpelling, invalid, show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { opaque } from '../../common/opaque.js';
import { checkClientOptions, checkJobTube } from '../client-options.js';
import { AmbiguousJobError, StateError, UnreachableError } from '../errors.js';
import { FAILURES_TUBE } from '../format/failure-record.js';
import { scheduleTube } from '../format/internal-tubes.js';
import type { Log } from '../log.js';
import { checkNames } from '../option-names.js';
import { listSchedules, readSchedule } from '../schedules/stored-schedules.js';
import type { Codec, Receipt } from '../types.js';
import { type Action, burialOf, remove, retry } from './buried-job.js';
import { comparePositions, findFailures, pageOf, readCursor, toFailedJob, writeCursor } from './failed-list.js';
import { RetryOrRemoval } from './retry-or-removal.js';
import { currentSchedules, toScheduleInfo, triggerOn } from './schedules.js';
import { readSelection, type SelectedJob } from './selection.js';
import { serverStats, sumTubes, tubesOf } from './tube-stats.js';
import type {
  AdminOptions,
  AdminResult,
  FailedPage,
  FailedQuery,
  FailedSelection,
  PoolStats,
  ScheduleList,
} from './types.js';

const MAX_PAGE = 1000;
/** In a pool, one silent server holds up the answers of the others for this long. */
const POOL_TIMEOUT_MS = 2000;

/**
 * Looks after a pool: its tubes, its schedules, and its failed jobs. A server that is down is reported in the
 * result, and the rest are still served. If none answers, every method but `stats` rejects with an `UnreachableError`.
 */
export class Admin implements AsyncDisposable {
  readonly #connectors: readonly Connector[];
  readonly #codec: Codec;
  readonly #log: Log;
  readonly #inFlight = new Set<Promise<unknown>>();
  #closed = false;

  constructor(options: AdminOptions = {}) {
    const { servers, codec, log } = checkClientOptions(options);
    checkSpelling(options, 'timeoutMs', 'timeout');
    const timeoutMs = checkMs(
      'timeoutMs',
      options.timeoutMs ?? (servers.length > 1 ? POOL_TIMEOUT_MS : MAX_SILENCE_MS),
    );
    checkNames('Admin', options, log);
    this.#connectors = servers.map((address) => new Connector(address, timeoutMs));
    this.#codec = codec;
    this.#log = log;
  }

  /** Each server's health, and the tubes with their counts. */
  async stats(): Promise<PoolStats> {
    const results = await this.#onEach((connector) => serverStats(connector.connection()));
    const servers = results.map((result) =>
      isServerError(result) ? { server: result.server, up: false as const, error: result } : result,
    );
    return { tubes: sumTubes(servers), servers };
  }

  /** A page of failed jobs with their reasons, the newest first. */
  async failed(input: FailedQuery = {}): Promise<FailedPage> {
    const { tube, limit = 50, after } = input;
    checkNames('admin.failed', input, this.#log);
    if (tube !== undefined) checkJobTube('tube', tube);
    checkInteger('limit', limit, 1, MAX_PAGE);
    const cursor = after === undefined ? undefined : readCursor(after);

    const { answers, unreachable } = await this.#ask(async (connector) => {
      const failures = await findFailures(
        connector,
        (record, position) =>
          (tube ?? record.tube) === record.tube && (!cursor || comparePositions(cursor, position) < 0),
        limit,
      );
      return { failures, tubes: await tubesOf(connector.connection(), tube) };
    });
    const all = answers.flatMap(({ failures }) => failures).sort(comparePositions);
    const page = pageOf(all, limit);
    const last = all.length > page.length ? page.at(-1) : undefined;
    return {
      jobs: page.map((failure) => toFailedJob(failure, this.#codec)),
      total: answers.flatMap(({ tubes }) => tubes).reduce((sum, { failed }) => sum + failed, 0),
      next: last && writeCursor(last),
      unreachable,
    };
  }

  /** Makes failed jobs ready again, each with its last attempt back. Jobs that another tool buried are included. */
  retry(selection: FailedSelection): Promise<AdminResult> {
    return this.#change(selection, retry, { final: false });
  }

  /** Deletes failed jobs for good. While a server is down, an id must name its server. */
  remove(selection: FailedSelection): Promise<AdminResult> {
    return this.#change(selection, (connection, burial) => remove(connection, burial, this.#codec), { final: true });
  }

  /** Keeps workers from reserving from a tube for `seconds`. Default: until `resume`. */
  async pause(tube: string, seconds = MAX_UINT32): Promise<AdminResult> {
    // Another tool may have paused the tube of records, which keeps failed jobs from being listed.
    if (tube !== FAILURES_TUBE || seconds !== 0) checkJobTube('tube', tube);
    checkInteger('seconds', seconds);
    const { answers, unreachable } = await this.#ask((connector) => connector.connection().pauseTube(tube, seconds));
    return { count: answers.filter(Boolean).length, missing: [], unreachable };
  }

  /** Ends a tube's pause. */
  resume(tube: string): Promise<AdminResult> {
    return this.pause(tube, 0);
  }

  /** Each schedule with its next and its last time. */
  async schedules(): Promise<ScheduleList> {
    const { answers, unreachable } = await this.#ask(async (connector) => {
      const stored = await listSchedules(connector.connection());
      return stored.map((each) => toScheduleInfo(each, connector.address.label));
    });
    return { schedules: currentSchedules(answers.flat()), unreachable };
  }

  /** Enqueues a schedule's job now, even if its last one has not ended. The next tick stays as it is. */
  async trigger(id: string): Promise<Receipt> {
    if (typeof id !== 'string') throw invalid('id', "a schedule's id", id);
    const found = await this.#ask(async (connector) => ({
      connector,
      workers: (await readSchedule(connector.connection(), scheduleTube(id)))?.workers ?? -1,
    }));
    const home = found.answers.reduce((best, each) => (each.workers > best.workers ? each : best)).connector;
    const { answers } = await this.#ask((connector) => triggerOn(connector.connection(), id, this.#codec), [home]);
    if (answers[0]) return answers[0];
    if (found.unreachable.length > 0) throw new UnreachableError(found.unreachable);
    throw new InvalidInputError('id', `There is no schedule ${show(id)}. A worker that declares it must have started.`);
  }

  /** Waits for what the servers have been asked, and hangs up. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled(this.#inFlight);
    await Promise.all(this.#connectors.map((connector) => connector.close()));
  }

  /** The same as `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #change(selection: FailedSelection, action: Action, { final }: { final: boolean }): Promise<AdminResult> {
    const pool = this.#connectors.map(({ address }) => address.label);
    const selected = readSelection(selection, pool, this.#log);
    const targets = Array.isArray(selected) ? await this.#locate(selected, final) : [];
    const changed = new Set<string>();

    const { unreachable } = await this.#ask(async (connector) => {
      const server = connector.address.label;
      const change = new RetryOrRemoval(connector, action);
      const ids = targets.filter((target) => target.server === server).map(({ id }) => id);
      try {
        await (Array.isArray(selected) ? change.applyToIds(ids) : change.applyToTube(selected.tube));
      } finally {
        for (const id of change.done.keys()) changed.add(`${id}@${server}`);
      }
    });

    const missing = targets.filter(({ id, server = '' }) => {
      return !changed.has(`${id}@${server}`) && !unreachable.some((error) => error.server === server);
    });
    return { count: changed.size, missing: missing.map(({ given }) => given), unreachable };
  }

  /** Finds the server of each bare id. For a `final` change, a server that is down counts as one that may have it. */
  async #locate(targets: readonly SelectedJob[], final: boolean): Promise<readonly SelectedJob[]> {
    const bare = targets.filter(({ server }) => server === undefined).map(({ id }) => id);
    if (bare.length === 0) return targets;
    const { answers, unreachable } = await this.#ask(async (connector) => {
      const connection = connector.connection();
      const buried = await Promise.all(bare.map((id) => burialOf(connection, id)));
      return { server: connection.server, ids: new Set(bare.filter((_id, index) => buried[index])) };
    });
    return targets.map((target) => {
      if (target.server !== undefined) return target;
      const servers = answers.filter(({ ids }) => ids.has(target.id)).map(({ server }) => server);
      if (final && servers.length > 0) servers.push(...unreachable.map(({ server }) => server));
      if (servers.length > 1) throw new AmbiguousJobError(target.id, servers);
      return { ...target, server: servers[0] };
    });
  }

  async #ask<T>(
    question: (connector: Connector) => Promise<T>,
    whom = this.#connectors,
  ): Promise<{ answers: T[]; unreachable: ServerError[] }> {
    const results = await this.#onEach(question, whom);
    const unreachable = results.filter((result) => isServerError(result));
    if (unreachable.length === results.length) throw new UnreachableError(unreachable);
    return { answers: results.filter((result): result is T => !isServerError(result)), unreachable };
  }

  #onEach<T>(question: (connector: Connector) => Promise<T>, whom = this.#connectors): Promise<(T | ServerError)[]> {
    if (this.#closed) throw new StateError('The admin is closed. Make a new Admin.');
    const ask = (connector: Connector): Promise<T | ServerError> =>
      question(connector).catch((error: unknown) => {
        if (isServerError(error)) return error;
        throw error;
      });
    const all = Promise.all(whom.map(ask));
    this.#inFlight.add(all);
    return all.finally(() => this.#inFlight.delete(all));
  }
}

opaque(Admin, 'Admin');
