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

/** A look that has yet to be asked. */
interface Question {
  readonly answer: Promise<ServerError[]>;
  readonly ask: () => void;
  callers: number;
  readonly most: number;
}

/**
 * How many callers share a tick's first question. Each further one serves twice as many. With one for them all, the
 * publisher and the server would take turns at being idle.
 */
const FIRST_CALLERS = 16;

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
 * had it now lacks it. Otherwise its servers are down or have restarted, so its marker is put back. So is the
 * marker of every group on a server that has restarted.
 */
export class Directory {
  /** A question is about to be written. What is put now goes ahead of it. */
  readonly asking = new Signal();
  /** A look has found a group that was not known. */
  readonly grew = new Signal();
  readonly listeners = new LiveTubes();
  readonly #lister: Lister;
  /** By their markers' tubes. */
  readonly #entries = new Map<string, Entry>();
  /** The process of each server when it last answered. */
  readonly #instances = new Map<Server, string>();
  readonly #poolSize: number;
  readonly #inTurn = oneAtATime();
  #byEvent = new Map<string, Group[]>();
  #listings: readonly Listing[] = [];
  #next: Question | undefined;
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
   * Brings it up to date. The question is written later in this tick, and serves many callers.
   * Resolves to the faults of the servers that failed, and rejects if none has answered.
   */
  look(): Promise<ServerError[]> {
    const last = this.#next;
    if (last && ++last.callers < last.most) return last.answer;
    last?.ask();
    let ask = (): void => undefined;
    const answer = new Promise<ServerError[]>((resolve) => {
      ask = () => {
        if (this.#next?.answer !== answer) return;
        this.#next = undefined;
        this.asking.emit();
        const [answers, number] = [this.#lister.list(), ++this.#asked];
        resolve(this.#inTurn(async () => this.#learn(await answers, number)));
      };
    });
    nextTick(ask);
    this.#next = { answer, ask, callers: 0, most: last ? 2 * last.most : FIRST_CALLERS };
    return answer;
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

    const restarted = listings.filter(
      ({ server, connection: { instance } }) => (this.#instances.get(server) ?? instance) !== instance,
    );
    for (const { server, connection } of listings) this.#instances.set(server, connection.instance);
    const restores: Promise<void>[] = [];
    let hasShrunk = false;
    for (const [markerTube, entry] of this.#entries) {
      if (number <= entry.restoredAt) continue;
      const having = listings.flatMap(({ tubes, connection }) => (tubes.has(markerTube) ? connection.instance : []));
      if (having.length === 0 && listings.some(({ connection }) => entry.instances.includes(connection.instance))) {
        hasShrunk = this.#entries.delete(markerTube);
        continue;
      }
      this.#noteSeen(entry, having);
      const lacking = having.length === 0 ? listings : restarted.filter(({ tubes }) => !tubes.has(markerTube));
      if (lacking.length > 0) restores.push(this.#restore(entry, lacking));
    }
    if (hasGrown || hasShrunk) this.#index();
    if (hasGrown) this.grew.emit();
    await Promise.all(restores);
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

  /** The group stays known even if every server refuses the marker, and the next look then tries again. */
  async #restore(entry: Entry, lacking: readonly Listing[]): Promise<void> {
    const storeOn = ({ connection }: Listing): Promise<string[]> =>
      storeGroup(connection, entry.group).then(
        () => [connection.instance],
        () => [],
      );
    const instances = (await Promise.all(lacking.map(storeOn))).flat();
    entry.instances = [...instances, ...entry.instances];
    entry.restoredAt = this.#asked;
  }

  #index(): void {
    this.#byEvent = new Map();
    const groups = this.known.map(({ group }) => group).sort((a, b) => (a.name < b.name ? -1 : 1));
    for (const group of groups) this.#byEvent.set(group.event, [...this.groupsOf(group.event), group]);
  }
}
