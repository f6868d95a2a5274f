// A live listener has a tube on each server, which exists only while it is watched or holds events. The listener shows
// that it is alive by keeping a flag paused, so one that is frozen or cut off soon counts as gone.
import type { Connection } from '../../beanstalk/connection.js';
import { isServerError, orServerError, type ServerError } from '../../beanstalk/errors.js';
import { show } from '../../common/checks.js';
import { Fifo } from '../../common/fifo.js';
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
const UNITS_PER_CHECK = 1000;
/** How often it asks while it waits for a listener to catch up. */
const CATCH_UP_POLL_MS = 10;
/** Seconds. A listener deletes each event as it arrives. */
const LIVE_TTR = 10;
const SWEEP_BATCH = 1024;
/** The body that tells a listener that events were left out. */
const GAP = '';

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

/** What became of an event: its listener has it or has been told of a gap, is gone from there, or the server failed. */
type Delivery = 'done' | 'gone' | ServerError;

/** A listener's tube on one server, as a publisher sees it. It keeps what waits there within a bound. */
class LiveTube {
  /** Its name less the last part, which differs between the tubes of one listener. */
  readonly listener: string;
  /** Whether this publisher has put anything in it. */
  isUsed = false;
  #state: 'reading' | 'behind' | 'gone' = 'reading';
  /** How many more units fit, by the last check. The first event need not wait for one. */
  #room = 1;
  #unitsSinceCheck = 0;
  /** What was put since the tube was last seen empty, which gives the size of the events in it. */
  #recent = { events: 0, units: 0 };
  #checking: Promise<void> | undefined;
  /** The events that wait for a check, or for room. */
  readonly #waiting = new Fifo<{ event: EncodedJob; resolve: (delivery: Promise<Delivery> | Delivery) => void }>();

  constructor(
    readonly server: Server,
    readonly name: string,
  ) {
    this.listener = name.slice(0, name.lastIndexOf('.'));
  }

  /** The check that is under way. */
  get checking(): Promise<void> | undefined {
    return this.#checking;
  }

  deliver(event: EncodedJob): Promise<Delivery> {
    if (this.#waiting.size === 0 && this.#mayPut) return this.#put(event.body);
    return new Promise((resolve) => {
      this.#waiting.push({ event, resolve });
      if (this.#waiting.size === 1) void this.#serveWaiting(event.name);
    });
  }

  /** Asks how much room there is, and sweeps the tube if its listener is gone. */
  check(): Promise<void> {
    return (this.#checking ??= this.#check().finally(() => (this.#checking = undefined)));
  }

  get #mayPut(): boolean {
    return this.#state === 'reading' && this.#unitsSinceCheck < Math.min(this.#room, UNITS_PER_CHECK);
  }

  async #put(body: EncodedJob['body']): Promise<Delivery> {
    const units = Math.min(UNITS_PER_CHECK, Math.ceil(Buffer.byteLength(body) / UNIT_BYTES));
    this.#unitsSinceCheck += units;
    this.#recent.units += units;
    this.#recent.events++;
    const connection = this.server.connection();
    const stored = orServerError(connection.put({ tube: this.name, pri: 0, delay: 0, ttr: LIVE_TTR, body }));
    connection.leaveTube();
    if (!this.isUsed) this.check().catch(ignore);
    this.isUsed = true;
    const result = await stored;
    if (!isServerError(result)) return 'done';
    // A check on the same connection has failed too, and must not stand for the next try.
    await this.#checking?.catch(ignore);
    return result;
  }

  async #serveWaiting(event: string): Promise<void> {
    while (this.#waiting.size > 0) {
      const fault = await orServerError(this.#waitForRoom(event));
      const leftOut = fault ?? ({ reading: undefined, behind: 'done', gone: 'gone' } as const)[this.#state];
      for (let next; (leftOut ?? this.#mayPut) && (next = this.#waiting.shift());) {
        next.resolve(leftOut ?? this.#put(next.event.body));
      }
    }
  }

  /** A burst may outrun even a quick listener, which soon makes room. A slow one must not hold up the publisher. */
  async #waitForRoom(event: string): Promise<undefined> {
    const giveUpAt = performance.now() + eventTimings.catchUpMs;
    await this.check();
    if (this.#mayPut) return;
    while (this.#state === 'reading' && this.#room < MAX_UNREAD / 2) {
      if (performance.now() > giveUpAt) {
        this.#state = 'behind';
        const message = `A listener to ${show(event)} is too far behind. It misses events until it has caught up.`;
        this.server.log?.(message, { code: 'LISTENER_BEHIND', server: this.server.label });
        await this.#put(GAP);
        return;
      }
      await sleep(CATCH_UP_POLL_MS);
      await this.check();
    }
  }

  async #check(): Promise<void> {
    const connection = this.server.connection();
    const [counted, { events, units }] = [this.#unitsSinceCheck, this.#recent];
    const [tube, flag] = await Promise.all([
      viewTube(connection, this.name),
      viewTube(connection, aliveFlag(this.name)),
    ]);
    this.#unitsSinceCheck -= counted;
    this.#room = MAX_UNREAD - jobsIn(tube) * (units / events || 1);
    if (tube.ready === 0) this.#recent = { events: this.#recent.events - events, units: this.#recent.units - units };
    if (flag.pausedSeconds === 0) {
      this.#state = 'gone';
      if (tube.ready > 0) await emptyLiveTube(this.server, this.name);
    } else if (this.#state === 'gone' || tube.ready === 0) {
      this.#state = 'reading';
    }
  }
}

/** Each tube is tried twice, since a connection that has broken is replaced at once. */
async function deliverTo(tubes: readonly LiveTube[], event: EncodedJob): Promise<void> {
  let logFault: (() => void) | undefined;
  for (const tube of [...tubes, ...tubes]) {
    const delivery = await tube.deliver(event);
    if (delivery === 'done') return;
    if (delivery === 'gone') continue;
    const message = `A listener may have missed the event ${show(event.name)}. ${delivery.message}.`;
    logFault = () => tube.server.log?.(message, { code: 'EVENT_NOT_HEARD', server: delivery.server, error: delivery });
  }
  logFault?.();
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
        else tube.check().catch(ignore);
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
    await Promise.all([...byListener.values()].map((tubes) => deliverTo(tubes, event)));
  }

  /** Sweeps up after the listeners that this publisher has served, and that have since gone. */
  async tidy(): Promise<void> {
    const tubes = [...this.#tubes.values()].filter(({ server }) => server.established);
    await Promise.allSettled(tubes.map(async (tube) => (tube.isUsed ? tube.check() : tube.checking)));
  }
}
