// beanstalkd forgets a pause when it restarts, and when the tube has no job and no client. So a pause is also stored,
// as a job that is delayed until the pause ends. This is a stored format: `docs/contributing/formats.md` describes it.
import type { Connection } from '../../beanstalk/connection.js';
import { ServerReplyError } from '../../beanstalk/errors.js';
import { isTubeName } from '../../beanstalk/tube-name.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { PAUSE_PREFIX, pauseTubeOf } from './hidden-tubes.js';
import { viewJob } from './job-view.js';
import { versioned } from './json.js';
import { viewTube } from './server-view.js';

/** A pause that has yet to end. */
export interface StoredPause {
  readonly id: number;
  readonly tube: string;
  /** How long it still lasts. */
  readonly seconds: number;
}

function tubeIn(body: Buffer): string | undefined {
  try {
    const tube = versioned(JSON.parse(body.toString()))?.tube;
    return typeof tube === 'string' && isTubeName(tube) ? tube : undefined;
  } catch {
    return undefined;
  }
}

/** The pause that the hidden tube `holder` has. One that has run out is deleted. */
async function readPause(connection: Connection, holder: string): Promise<StoredPause | undefined> {
  if (!(await viewTube(connection, holder)).exists) return undefined;
  const peeks = Promise.all([connection.peekDelayed(holder), connection.peekReady(holder)]);
  connection.leaveTube();
  const [job, ended] = await peeks;
  if (ended) await connection.delete(ended.id);
  const [tube, view] = job ? [tubeIn(job.body), await viewJob(connection, job.id)] : [];
  // The server rounds down.
  return job && tube !== undefined && view ? { id: job.id, tube, seconds: Math.max(1, view.timeLeft) } : undefined;
}

/** Every stored pause of the server that has these tubes. */
export async function listPauses(connection: Connection, tubes: readonly string[]): Promise<StoredPause[]> {
  const holders = tubes.filter((tube) => tube.startsWith(PAUSE_PREFIX));
  const pauses = await Promise.all(holders.map((holder) => readPause(connection, holder)));
  return pauses.filter((pause) => pause !== undefined);
}

/** Pauses a tube, or ends its pause with 0 seconds. Resolves to whether the server had the tube, or a pause for it. */
export async function setPause(connection: Connection, tube: string, seconds: number): Promise<boolean> {
  const holder = pauseTubeOf(tube);
  let had = false;
  for (let old; (old = await readPause(connection, holder)); had = true) await connection.delete(old.id);
  if (seconds > 0) {
    const body = JSON.stringify({ version: 1, tube });
    const stored = connection.put({ tube: holder, pri: 0, delay: seconds, ttr: 1, body });
    connection.leaveTube();
    // A server that is draining gets no new jobs, so the tube cannot come back there.
    await stored.catch((error: unknown) => {
      if (!(error instanceof ServerReplyError && error.reply === 'DRAINING')) throw error;
    });
  }
  return (await connection.pauseTube(tube, seconds)) || had;
}

/** Puts the stored pauses of these tubes in force. The connection must watch them, so that the server keeps them. */
export async function renewPauses(connection: Connection, tubes: readonly string[]): Promise<void> {
  const renew = async (tube: string): Promise<void> => {
    const read = (): Promise<StoredPause | undefined> => readPause(connection, pauseTubeOf(tube));
    // An admin may change the pause meanwhile.
    for (let renewed: StoredPause | undefined, pause; (pause = await read())?.id !== renewed?.id; renewed = pause) {
      // `extendPause` may have made it longer.
      if (!renewed && pause && (await viewTube(connection, tube)).pausedSeconds > pause.seconds) continue;
      // The server has rounded down, and a pause must not end early.
      await connection.pauseTube(tube, pause ? Math.min(MAX_UINT32, pause.seconds + 1) : 0);
    }
  };
  await Promise.all(tubes.map(renew));
}

/** Pauses a tube for at least `seconds`. It is not stored, and shortens no pause that is in force or is stored. */
export async function extendPause(connection: Connection, tube: string, seconds: number): Promise<void> {
  // Another worker may have looked at the same moment, and then set a shorter one. The server rounds down.
  for (const enough of [seconds, seconds - 1]) {
    if ((await viewTube(connection, tube)).pausedSeconds >= enough) return;
    await connection.pauseTube(tube, seconds);
    // An admin stores a pause before it sets it. So either this sees the pause, or the admin's command comes later.
    const stored = await readPause(connection, pauseTubeOf(tube));
    if (stored && stored.seconds >= seconds) return renewPauses(connection, [tube]);
  }
}
