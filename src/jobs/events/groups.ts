// A group's subscription to an event is a marker on each server: a ready job in a tube of its own. The group's copies of
// the event go to another tube. These are stored formats: `docs/contributing/formats.md` describes them.
import type { Connection } from '../../beanstalk/connection.js';
import { DEFAULT_TUBE } from '../../beanstalk/limits.js';
import { invalid } from '../../common/checks.js';
import { MAX_UINT32 } from '../../common/limits.js';
import type { Codec, PublishOptions } from '../model/index.js';
import {
  type EncodedJob,
  encodeJob,
  GROUP_PREFIX,
  groupFlag,
  harmless,
  hashOf,
  inTube,
  MARKER_TTR,
  type Timing,
  versioned,
} from '../protocol/index.js';

const NAME = /^[^\p{Cc}\p{Cs}]{1,200}$/u;
/** How much of the event's name and of the group's a tube's name shows. */
const SHOWN_LENGTH = 80;

const isName = (value: unknown): value is string => typeof value === 'string' && NAME.test(value);

/** Returns `value` if an event or a group may have it as its name. */
export function checkEventName(field: 'event' | 'group', value: unknown): string {
  if (isName(value)) return value;
  throw invalid(field, 'a name of 1 to 200 characters, none of them a control character', value);
}

/** Checks an event, and makes the body that all its copies share. Until it is copied, its `tube` is its name. */
export function encodeEvent(
  codec: Codec,
  name: string,
  args: unknown,
  options: PublishOptions,
  defaults: Timing,
  eventId: string,
): EncodedJob {
  checkEventName('event', name);
  return inTube(encodeJob(codec, name, args, { ...options, tube: DEFAULT_TUBE }, defaults, { eventId }), name);
}

/** One group, as a subscriber to one event. */
export class Group {
  /** Tells it from every other. */
  readonly hash: string;
  /** The tube of its copies. */
  readonly tube: string;
  readonly markerTube: string;
  /** Up while a worker serves it. */
  readonly flag: string;

  constructor(
    readonly event: string,
    readonly name: string,
  ) {
    // No name has a line feed.
    this.hash = hashOf(`${event}\n${name}`);
    const shown = [event, name].map((part) => harmless(part, SHOWN_LENGTH)).join('/');
    this.tube = `${shown.replace(/^-|^signalstalk\./, '_$&')}.${this.hash}`;
    this.markerTube = GROUP_PREFIX + this.hash;
    this.flag = groupFlag(this.hash);
  }

  /** Undefined unless `fields` names an event and a group. */
  static from(fields: unknown): Group | undefined {
    const { event, group } = Object(fields) as Record<string, unknown>;
    return isName(event) && isName(group) ? new Group(event, group) : undefined;
  }
}

function groupIn(body: Buffer, markerTube: string): Group | undefined {
  try {
    const group = Group.from(versioned(JSON.parse(body.toString())));
    return group?.markerTube === markerTube ? group : undefined;
  } catch {
    return undefined;
  }
}

/** A tube that a client still uses would be listed, and pass for a subscription. */
function peekMarker(connection: Connection, markerTube: string): ReturnType<Connection['peekReady']> {
  const marker = connection.peekReady(markerTube);
  connection.leaveTube();
  return marker;
}

/** The group whose marker is in this tube, if there is one. */
export async function readGroup(connection: Connection, markerTube: string): Promise<Group | undefined> {
  const marker = await peekMarker(connection, markerTube);
  return marker && groupIn(marker.body, markerTube);
}

/** Sees to it that the server has the group's marker. Of those that several clients put at once, the oldest stays. */
export async function storeGroup(connection: Connection, { event, name, markerTube }: Group): Promise<void> {
  let own: number | undefined;
  for (;;) {
    const first = await peekMarker(connection, markerTube);
    if (!first) {
      const body = JSON.stringify({ version: 1, event, group: name });
      const stored = connection.put({ tube: markerTube, pri: MAX_UINT32, delay: 0, ttr: MARKER_TTR, body });
      connection.leaveTube();
      own = await stored;
    } else if (groupIn(first.body, markerTube)) {
      if (own !== undefined && own !== first.id) await connection.delete(own);
      return;
    } else {
      await connection.delete(first.id);
    }
  }
}

/** Deletes the group's marker. Resolves to whether the server had it. */
export async function removeGroup(connection: Connection, { markerTube }: Group): Promise<boolean> {
  let had = false;
  for (let marker; (marker = await peekMarker(connection, markerTube)); had = true) await connection.delete(marker.id);
  return had;
}
