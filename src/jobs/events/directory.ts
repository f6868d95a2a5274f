import type { Connection } from '../../beanstalk/connection.js';
import { isServerError, JobTooBigError, orServerError, type ServerError } from '../../beanstalk/errors.js';
import { nextTick } from '../../common/real-time.js';
import { oneAtATime } from '../../common/waiting.js';
import { Signal } from '../../signal/index.js';
import { UnreachableError } from '../model/index.js';
import {
  type EncodedJob,
  fitting,
  GROUP_PREFIX,
  RECORDING_TUBE,
  type Server,
  type ServerPool,
} from '../protocol/index.js';
import { type Group, readGroup, storeGroup } from './groups.js';
import { type Listing, LiveTubes } from './live-tubes.js';

/** A group, with the processes of the servers that were last seen to have its marker. */
export interface KnownGroup {
  readonly group: Group;
  readonly instances: readonly string[];
}

interface Entry extends KnownGroup {
  instances: readonly string[];
  /** The looks up to this number were asked before this publisher had put its marker back. */
  restoredAt: number;
}

type Answer = Listing | ServerError;

const isListing = (answer: Answer | undefined): answer is Listing => answer !== undefined && !isServerError(answer);

/** Asks all servers for their tubes. In a pool, one that stays silent holds up only the first question. */
class Lister {
  readonly #pool: ServerPool;
  /** The servers that are not waited for, each with the connection on which it was last asked. */
  readonly #silent = new Map<Server, Connection>();

  constructor(pool: ServerPool) {
    this.#pool = pool;
  }

  /** It has a listing, unless every server has failed. */
  async list(): Promise<Answer[]> {
    const answers: (Answer | undefined)[] = [];
    const asked = this.#pool.servers.map((server, index) => {
      const answer = this.#ask(server)?.then((result) => (answers[index] = result));
      return { answer, waited: answer && this.#unlessOverdue(server, answer) };
    });
    for (const { waited } of asked) await waited;
    // A slow server is better than none.
    for (const { answer } of asked) if (!answers.some(isListing)) await answer;
    return answers.filter((answer) => answer !== undefined);
  }

  #ask(server: Server): Promise<Answer> | undefined {
    const connection = server.connection();
    if (this.#silent.get(server) === connection) return undefined;
    if (this.#silent.has(server)) this.#silent.set(server, connection);
    const listed = connection.listTubes().then((tubes): Listing => {
      this.#silent.delete(server);
      return { server, connection, tubes: new Set(tubes) };
    });
    return orServerError(listed);
  }

  #unlessOverdue(server: Server, answer: Promise<unknown>): Promise<unknown> | undefined {
    if (this.#pool.servers.length === 1) return answer;
    if (this.#silent.has(server)) return undefined;
    const connection = server.connection();
    return new Promise((resolve) => {
      answer.then(resolve, resolve);
      server.watchPut(answer, () => resolve(this.#silent.set(server, connection)));
    });
  }
}

/**
 * What a publisher knows of who wants which event. It learns that from the names of the servers' tubes.
 *
 * A group that no server lists any more was either unsubscribed or lost. It was unsubscribed if a server's process that
 * had it now lacks it. Otherwise its servers are down or have restarted, so its marker is put back.
 */
export class Directory {
  /** A look has found a group that was not known. */
  readonly grew = new Signal();
  readonly listeners = new LiveTubes();
  readonly #lister: Lister;
  /** By their markers' tubes. */
  readonly #entries = new Map<string, Entry>();
  readonly #poolSize: number;
  readonly #inTurn = oneAtATime();
  #byEvent = new Map<string, Group[]>();
  #listings: readonly Listing[] = [];
  #next: Promise<ServerError[]> | undefined;
  #asked = 0;

  /** `known` is what an earlier directory had come to know. */
  constructor(pool: ServerPool, known: readonly KnownGroup[] = []) {
    this.#lister = new Lister(pool);
    this.#poolSize = pool.servers.length;
    for (const each of known) this.#entries.set(each.group.markerTube, { ...each, restoredAt: 0 });
    this.#index();
  }

  get known(): KnownGroup[] {
    return [...this.#entries.values()];
  }

  /** By the last look, and sorted by name. */
  groupsOf(event: string): readonly Group[] {
    return this.#byEvent.get(event) ?? [];
  }

  /**
   * Brings it up to date. The question is written at the end of this tick, behind the tick's puts, and serves all who
   * call until then. Resolves to the faults of the servers that failed, and rejects if none has answered.
   */
  look(): Promise<ServerError[]> {
    return (this.#next ??= new Promise((resolve) =>
      nextTick(() => {
        this.#next = undefined;
        const [answers, number] = [this.#lister.list(), ++this.#asked];
        resolve(this.#inTurn(async () => this.#learn(await answers, number)));
      }),
    ));
  }

  /** The event in a form that every server of the last look takes, or else the error for that. */
  fit(event: EncodedJob): EncodedJob | JobTooBigError {
    let fitted = event;
    for (const { connection } of this.#listings) {
      fitted = fitting(fitted, connection.maxJobSize);
      const size = Buffer.byteLength(fitted.body);
      if (size > connection.maxJobSize) return new JobTooBigError(size, connection.maxJobSize, connection.server);
    }
    return fitted;
  }

  /** Gives an event to the live listeners of the last look, and to a test queue. No fault of a server fails it. */
  async tell(event: EncodedJob): Promise<void> {
    const recorder = this.#listings.find(({ tubes }) => tubes.has(RECORDING_TUBE))?.connection;
    const recorded = recorder && orServerError(recorder.put({ ...event, tube: RECORDING_TUBE }));
    await this.listeners.tell(event);
    await recorded;
  }

  async #learn(answers: readonly Answer[], number: number): Promise<ServerError[]> {
    const listings = answers.filter(isListing);
    const faults = answers.filter((answer) => isServerError(answer));
    const count = this.#entries.size;
    const unread = await this.#readNew(listings);
    // A server that failed between its listing and its markers may have the only one of some group.
    if (listings.length === 0 || unread) throw new UnreachableError(unread ? [unread] : faults);
    const hasGrown = this.#entries.size > count;
    this.#listings = listings;
    this.listeners.update(listings);

    const lost: Entry[] = [];
    let hasShrunk = false;
    for (const [markerTube, entry] of this.#entries) {
      if (number <= entry.restoredAt) continue;
      const having = listings.flatMap(({ tubes, connection }) => (tubes.has(markerTube) ? connection.instance : []));
      if (having.length > 0) this.#noteSeen(entry, having);
      else if (!listings.some(({ connection }) => entry.instances.includes(connection.instance))) lost.push(entry);
      else hasShrunk = this.#entries.delete(markerTube);
    }
    if (hasGrown || hasShrunk) this.#index();
    if (hasGrown) this.grew.emit();
    await Promise.all(lost.map((entry) => this.#restore(entry)));
    return faults;
  }

  /** Adds the groups that it does not know. If a server fails meanwhile, it adds none, and resolves to the fault. */
  async #readNew(listings: readonly Listing[]): Promise<ServerError | undefined> {
    const reads = listings.flatMap(({ connection, tubes }) =>
      [...tubes]
        .filter((tube) => tube.startsWith(GROUP_PREFIX) && !this.#entries.has(tube))
        .map((tube) => readGroup(connection, tube)),
    );
    const groups = await orServerError(Promise.all(reads));
    if (isServerError(groups)) return groups;
    for (const group of groups) if (group) this.#entries.set(group.markerTube, { group, instances: [], restoredAt: 0 });
    return undefined;
  }

  /** A server that has not answered may still have it. */
  #noteSeen(entry: Entry, instances: readonly string[]): void {
    const silentCount = this.#poolSize - this.#listings.length;
    const hasAnswered = (instance: string): boolean =>
      this.#listings.some(({ connection }) => connection.instance === instance);
    entry.instances = [...instances, ...entry.instances.filter((each) => !hasAnswered(each)).slice(0, silentCount)];
  }

  /** A server that refuses the marker is tried again at the next look. The group stays known meanwhile. */
  async #restore(entry: Entry): Promise<void> {
    const storeOn = ({ connection }: Listing): Promise<string[]> =>
      storeGroup(connection, entry.group).then(
        () => [connection.instance],
        () => [],
      );
    this.#noteSeen(entry, (await Promise.all(this.#listings.map(storeOn))).flat());
    entry.restoredAt = this.#asked;
  }

  #index(): void {
    this.#byEvent = new Map();
    const groups = this.known.map(({ group }) => group).sort((a, b) => (a.name < b.name ? -1 : 1));
    for (const group of groups) this.#byEvent.set(group.event, [...this.groupsOf(group.event), group]);
  }
}
