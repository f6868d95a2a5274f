// The tubes that signalstalk keeps for itself. Workers of different releases meet in them, so the names are a stored
// format: `docs/contributing/formats.md` describes them.
import { createHash } from 'node:crypto';
import type { Connection } from '../../beanstalk/connection.js';
import type { SharedLimits } from '../model/index.js';
import { viewTube } from './server-view.js';

/** Each server keeps the reasons for its buried jobs here, since `bury` itself stores none. */
export const FAILURES_TUBE = 'signalstalk.failed';
/** Followed by a producer's random id. It holds the reports for that producer's requests. */
export const REPLY_PREFIX = 'signalstalk.reply.';
/** Followed by the random id of a listener whose reports are kept for it, however long it stays away. */
export const KEPT_REPORTS_PREFIX = 'signalstalk.outbox.';
/** It holds one schedule's marker. */
export const SCHEDULE_PREFIX = 'signalstalk.schedule.';
/** It holds one tube's pause. */
export const PAUSE_PREFIX = 'signalstalk.pause.';
/** It holds the marker of one group's subscription to one event. */
export const GROUP_PREFIX = 'signalstalk.group.';
/** It holds the events that one live listener has yet to read. */
export const LIVE_PREFIX = 'signalstalk.live.';
/** A worker's connection for shared limits watches this in place of `default`. */
export const LIMITS_FLAG = 'signalstalk.flag.limits';
/** A test queue has this tube, and publishers put every event in it. */
export const RECORDING_TUBE = 'signalstalk.flag.recording';
/** It holds a note while this job runs alone, which stays if the worker dies. */
export const aloneTube = (id: number): string => `signalstalk.flag.alone.${id}`;
/** An admin puts an empty job here and deletes it, to learn the highest id. */
export const PROBE_TUBE = 'signalstalk.flag.probe';

// The rest hold no jobs. They are flags: a flag is up while a client watches its tube, so it needs no cleaning up.

/** Up while any job of the server is being cancelled, which saves a worker asking about each of its jobs. */
export const CANCELLING_FLAG = 'signalstalk.flag.cancel';
/** Up while this job is being cancelled. */
export const cancelFlag = (id: number): string => `${CANCELLING_FLAG}.${id}`;
/** Up while an admin retries or removes jobs. */
export const CHANGING_FLAG = 'signalstalk.flag.change';
/** Up while a worker declares a schedule with this fingerprint. */
export const declaredFlag = (fingerprint: string): string => `signalstalk.flag.schedule.${fingerprint}`;
/** Up while a worker waits for this tick, which its own clock puts next. */
export const awaitedFlag = (fingerprint: string, tick: number): string =>
  `signalstalk.flag.tick.${fingerprint}.${tick}`;
/** Up while a worker serves the group with this hash. */
export const groupFlag = (hash: string): string => `signalstalk.flag.group.${hash}`;
/** Up while a listener reads this tube. It keeps the flag paused, to show that it lives. */
export const aliveFlag = (liveTube: string): string => `signalstalk.flag.live.${liveTube.slice(LIVE_PREFIX.length)}`;
/** Up while the delivery with these counters is to fail unrun, since its job has blocked a process. */
export const blockedFlag = ({ id, reserves, stalls }: Record<'id' | 'reserves' | 'stalls', number>): string =>
  `signalstalk.flag.blocked.${id}.${reserves}.${stalls}`;

export const hashOf = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 12);

/** The start of a text, in characters that a tube's name may have. */
export const harmless = (text: string, length: number): string => text.slice(0, length).replace(/[^\w.-]/g, '_');

/** Any id will do, since the name has only its harmless characters and a hash of the whole. */
const nameFor = (id: string): string => `${harmless(id, 60)}.${hashOf(id)}`;

export const scheduleTube = (id: string): string => SCHEDULE_PREFIX + nameFor(id);

export const pauseTubeOf = (tube: string): string => PAUSE_PREFIX + nameFor(tube);

/** It holds the tickets of one shared limit on this tube's jobs. */
export const limitTube = (kind: 'rate' | 'places', tube: string): string =>
  `signalstalk.limit.${kind}.${nameFor(tube)}`;

/** Up while a worker declares these shared limits for this tube. A limit that it lacks is 0. */
export const limitsFlag = (tube: string, { concurrency = 0, rateLimit }: SharedLimits): string =>
  `${LIMITS_FLAG}.${hashOf(tube)}.${concurrency}.${rateLimit?.max ?? 0}.${rateLimit?.perMs ?? 0}`;

/** Undefined for any other tube. `hash` is that of the limited tube. */
export function readLimitsFlag(flag: string): { hash: string; limits: SharedLimits } | undefined {
  const [, hash, ...numbers] =
    /^signalstalk\.flag\.limits\.(\w{12})\.(\d{1,15})\.(\d{1,15})\.(\d{1,15})$/.exec(flag) ?? [];
  const [concurrency = 0, max = 0, perMs = 0] = numbers.map(Number);
  const limits = { ...(concurrency > 0 && { concurrency }), ...(max > 0 && { rateLimit: { max, perMs } }) };
  return hash === undefined ? undefined : { hash, limits };
}

/** Whether users' jobs must stay out of this tube. */
export const isHiddenTube = (tube: string): boolean =>
  tube === FAILURES_TUBE || /^signalstalk\.(?:reply|outbox|schedule|pause|group|live|limit|flag)\./.test(tube);

/** The server's tubes whose names start with `prefix`. */
export async function tubesUnder(connection: Connection, prefix: string): Promise<string[]> {
  return (await connection.listTubes()).filter((tube) => tube.startsWith(prefix));
}

export const isFlagUp = async (connection: Connection, flag: string): Promise<boolean> =>
  (await viewTube(connection, flag)).watchers > 0;
