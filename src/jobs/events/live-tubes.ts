// A live listener has a tube on each server, which exists only while it is watched or holds events. The listener shows
// that it is alive by keeping a flag paused, so one that is frozen or cut off soon counts as gone.
import type { Connection } from '../../beanstalk/connection.js';
import { isServerError, orServerError } from '../../beanstalk/errors.js';
import { show } from '../../common/checks.js';
import { performance, sleep } from '../../common/real-time.js';
import { eventTimings } from '../../common/timings.js';
import {
  aliveFlag,
  type EncodedJob,
  hashOf,
  jobsIn,
  LIVE_PREFIX,
  type Server,
  TubeReader,
  viewTube,
} from '../protocol/index.js';

/** The most events that may wait for one listener on one server. One counts again for each `UNIT_BYTES` of its body. */
const MAX_UNREAD = 10_000;
const UNIT_BYTES = 2048;
/** A publisher asks again after putting this many, so that several together stay near the bound. */
const MAX_CREDIT = 1000;
/** How often it asks while it waits for a listener to catch up. */
const CATCH_UP_POLL_MS = 10;
/** Seconds. A listener deletes each event as it arrives. */
const LIVE_TTR = 10;
const SWEEP_BATCH = 1024;

const ignore = (): undefined => undefined;

/** How the name of each tube starts in which somebody listens to this event. */
export const livePrefixOf = (event: string): string => `${LIVE_PREFIX}${hashOf(event)}.`;

/** Deletes the events of a tube that nobody will read. */
export async function emptyLiveTube(server: Server, tube: string): Promise<void> {
  const reader = new TubeReader(server, tube);
  const { connection } = reader;
  try {
    await reader.ready;
    for (let hadAny = true; hadAny;) {
      hadAny = false;
      await reader.read(0, SWEEP_BATCH, ({ id }) => {
        hadAny = true;
        connection.delete(id).catch(ignore);
      });
    }
  } finally {
    await connection.close();
  }
}

/** A listener's tube on one server, as a publisher sees it. It keeps what waits there within a bound. */
class LiveTube {
  /** Its name less the last part, which differs between the tubes of one listener. */
  readonly listener: string;
  /** Whether this publisher has put anything in it. */
  isUsed = false;
  #state: 'reading' | 'behind' | 'gone' = 'reading';
  /** How many units may be put without asking. The first event need not wait for an answer. */
  #credit = 1;
  /** The units of the last event. */
  #weight = 1;
  #checking: Promise<void> | undefined;
  #catchingUp: Promise<void> | undefined;

  constructor(
    readonly server: Server,
    readonly name: string,
  ) {
    this.listener = name.slice(0, name.lastIndexOf('.'));
  }

  /** Resolves to false if the listener is gone from here, or the server has failed, so that another may serve. */
  async put({ name, body }: EncodedJob): Promise<boolean> {
    const weight = (this.#weight = Math.min(MAX_CREDIT, Math.ceil(Buffer.byteLength(body) / UNIT_BYTES)));
    while (this.#state === 'reading' && (this.#catchingUp || this.#credit <= 0)) {
      await (this.#catchingUp ??= this.#waitForRoom(name).finally(() => (this.#catchingUp = undefined)));
    }
    if (this.#state !== 'reading') {
      void this.check();
      return this.#state === 'behind';
    }
    this.#credit -= weight;
    const connection = this.server.connection();
    const stored = orServerError(connection.put({ tube: this.name, pri: 0, delay: 0, ttr: LIVE_TTR, body }));
    connection.leaveTube();
    if (!this.isUsed) void this.check();
    this.isUsed = true;
    return !isServerError(await stored);
  }

  /** Asks how much room there is, and sweeps the tube if its listener is gone. It never rejects. */
  check(): Promise<void> {
    return (this.#checking ??= this.#check()
      .catch(() => void (this.#state = 'gone'))
      .finally(() => (this.#checking = undefined)));
  }

  /** Resolves once no check is under way. */
  checked(): Promise<void> | undefined {
    return this.#checking;
  }

  async #check(): Promise<void> {
    const connection = this.server.connection();
    const before = this.#credit;
    const [tube, flag] = await Promise.all([
      viewTube(connection, this.name),
      viewTube(connection, aliveFlag(this.name)),
    ]);
    const spentSince = before - this.#credit;
    this.#credit = Math.min(MAX_CREDIT, MAX_UNREAD - jobsIn(tube) * this.#weight) - spentSince;
    if (flag.pausedSeconds === 0) {
      this.#state = 'gone';
      if (tube.ready > 0) await emptyLiveTube(this.server, this.name);
    } else if (this.#state === 'gone' || tube.ready === 0) {
      this.#state = 'reading';
    }
  }

  /** A burst may outrun even a quick listener, which soon makes room. A slow one must not hold up the publisher. */
  async #waitForRoom(event: string): Promise<void> {
    const giveUpAt = performance.now() + eventTimings.catchUpMs;
    await this.check();
    if (this.#credit > 0) return;
    while (this.#state === 'reading' && this.#credit < MAX_CREDIT) {
      if (performance.now() > giveUpAt) {
        this.#state = 'behind';
        const message = `A listener to ${show(event)} is too far behind. It misses events until it has caught up.`;
        this.server.log?.(message, { code: 'LISTENER_BEHIND', server: this.server.label });
        return;
      }
      await sleep(CATCH_UP_POLL_MS);
      await this.check();
    }
  }
}

/** The tubes that one server has listed. */
export interface Listing {
  readonly server: Server;
  readonly connection: Connection;
  readonly tubes: ReadonlySet<string>;
}

/** The listeners of a pool, by its latest listings. */
export class LiveTubes {
  /** By server and name, in the order of the pool. */
  #tubes = new Map<string, LiveTube>();
  /** Those whose flags are up. */
  #watched: LiveTube[] = [];

  update(listings: readonly Listing[]): void {
    const before = this.#tubes;
    this.#tubes = new Map();
    this.#watched = [];
    for (const { server, tubes } of listings) {
      for (const name of tubes) {
        if (!name.startsWith(LIVE_PREFIX)) continue;
        const key = `${server.label} ${name}`;
        const tube = before.get(key) ?? new LiveTube(server, name);
        this.#tubes.set(key, tube);
        if (tubes.has(aliveFlag(name))) this.#watched.push(tube);
        else void tube.check();
      }
    }
  }

  /** Gives an event to each of its listeners, on the first server that serves. So they get events in order. */
  async tell(event: EncodedJob): Promise<void> {
    if (this.#watched.length === 0) return;
    const prefix = livePrefixOf(event.name);
    const byListener = new Map<string, LiveTube[]>();
    for (const tube of this.#watched) {
      if (tube.name.startsWith(prefix)) byListener.set(tube.listener, [...(byListener.get(tube.listener) ?? []), tube]);
    }
    const tellOne = async (tubes: readonly LiveTube[]): Promise<void> => {
      for (const tube of tubes) if (await tube.put(event)) return;
    };
    await Promise.all([...byListener.values()].map(tellOne));
  }

  /** Sweeps up after the listeners that this publisher has served, and that have since gone. */
  async tidy(): Promise<void> {
    const tubes = [...this.#tubes.values()].filter(({ server }) => server.established);
    await Promise.all(tubes.map(async (tube) => (tube.isUsed ? tube.check() : tube.checked())));
  }
}
