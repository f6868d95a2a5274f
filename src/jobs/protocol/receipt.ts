import type { Connection } from '../../beanstalk/connection.js';
import { invalid } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { sleep } from '../../common/real-time.js';
import type { Receipt } from '../model/index.js';
import { isHiddenTube } from './hidden-tubes.js';
import { type JobView, viewJob } from './job-view.js';
import { type ServerView, viewServer } from './server-view.js';

/**
 * What tells a job from another that gets the same id after a restart of its server. This is a stored format:
 * `docs/contributing/formats.md` describes it.
 */
export interface Stamp {
  /** The id that the server's process gave itself. */
  readonly instance: string;
  /** When the job was stored, in whole seconds since 1970. */
  readonly second: number;
  readonly tube: string;
}

/** A job on a known server. Without a stamp, the id is taken at its word. */
export interface JobIdentity {
  readonly id: number;
  readonly stamp: Stamp | undefined;
}

export const writeStamp = ({ instance, second, tube }: Stamp): string => `1:${instance}:${second}:${tube}`;

/** Jobs come in bursts, whose receipts can share one text. */
let last: (Stamp & { readonly text: string }) | undefined;

/** The stamp of a job that is `age` seconds old. */
export function stampOf({ instance }: Connection, tube: string, age: number): string {
  const second = Math.floor(Date.now() / 1000) - age;
  if (last?.second !== second || last.tube !== tube || last.instance !== instance) {
    last = { instance, second, tube, text: writeStamp({ instance, second, tube }) };
  }
  return last.text;
}

/** The receipt for a job that was just stored. */
export const receiptFor = (connection: Connection, id: number, tube: string): Receipt => ({
  id,
  server: connection.server,
  stamp: stampOf(connection, tube, 0),
});

/** Returns undefined for anything but a stamp. A later version only adds parts at the end. */
export function readStamp(text: unknown): Stamp | undefined {
  const parts = typeof text === 'string' ? /^[1-9]\d*:([^:]*):(\d{1,13}):([^:]+)(?::|$)/.exec(text) : null;
  const [, instance, second, tube] = parts ?? [];
  return instance === undefined || tube === undefined ? undefined : { instance, second: Number(second), tube };
}

/** Without its stamp, a receipt could name a stranger's job. */
export function checkStamp(field: string, text: unknown): Stamp {
  const stamp = readStamp(text);
  if (stamp) return stamp;
  const { message } = invalid(field, 'as the receipt has it', text);
  throw new InvalidInputError(field, `${message} Keep the whole receipt, or give Admin the text "id@server".`);
}

/** The job that one of this package's receipts names. */
export const identityOf = (receipt: Receipt): JobIdentity => ({
  id: receipt.id,
  stamp: readStamp(receipt.stamp),
});

/**
 * By how many seconds a job's age may differ from its stamp: both are rounded, and two clocks and a reply lie between.
 */
const MAX_YOUNGER = 3;
const MAX_OLDER = 10;
/** Less than a server takes to restart. */
const LOOK_MS = 5;
const MAX_LOOKS = 1000 / LOOK_MS;

function fitsStamp(job: JobView, { tube, second }: Stamp): boolean {
  const excess = job.age - (Date.now() / 1000 - second);
  return job.tube === tube && excess >= -MAX_YOUNGER && excess <= MAX_OLDER;
}

/** Undefined if whole seconds cannot tell. */
function isOlderThanProcess(job: JobView, server: ServerView): boolean | undefined {
  const [age, uptime, file] = [job.age, server.uptime, job.binlogFile];
  if (age !== uptime) return age > uptime;
  if (file === 0) return false;
  // Each start of the server begins a new file of the binlog. But the server also moves old jobs into that file.
  return file < server.binlogFile ? true : undefined;
}

/** The stamped job, if a binlog has brought it through a restart. */
async function findSurvivor(connection: Connection, id: number, stamp: Stamp): Promise<JobView | undefined> {
  // Of a job and a process with the same age in seconds, the older is the first to reach the next second.
  for (let looks = 0; looks <= MAX_LOOKS; looks++) {
    const [server, job] = await Promise.all([viewServer(connection), viewJob(connection, id)]);
    if (!job || !fitsStamp(job, stamp)) break;
    const isOlder = isOlderThanProcess(job, server);
    if (isOlder !== undefined) return isOlder ? job : undefined;
    await sleep(LOOK_MS);
  }
  return undefined;
}

/** The job that a receipt names. Undefined if the job is gone, even if another job has its id by now. */
export async function findJob(connection: Connection, { id, stamp }: JobIdentity): Promise<JobView | undefined> {
  if (!connection.established) await connection.ready;
  const restarted = stamp !== undefined && stamp.instance !== connection.instance;
  const job = await (restarted ? findSurvivor(connection, id, stamp) : viewJob(connection, id));
  return job && !isHiddenTube(job.tube) ? job : undefined;
}

/** `findJob` for a job that has yet to end. */
export async function findUnfinishedJob(connection: Connection, job: JobIdentity): Promise<JobView | undefined> {
  const found = await findJob(connection, job);
  if (found?.state !== 'failed') return found;
  // Another client may bury and kick in one write. No two looks fit between those.
  const again = await viewJob(connection, job.id);
  return again?.state === 'failed' ? undefined : again;
}
