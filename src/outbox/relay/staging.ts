import { randomInt } from 'node:crypto';
import { hostname } from 'node:os';
import type { Connection, Put } from '../../beanstalk/connection.js';
import { isCount, STAGED_DELAY, STAGED_DELAY_VARIANTS, versioned, viewJobs } from '../../jobs/internal/index.js';
import { textOf } from '../database/results.js';
import { escapeName } from '../table/format.js';
import { madeListable } from '../table/listed.js';
import { STATE } from '../table/table.js';
import { type Lease, staleReads } from './lease.js';
import { reportTubeOf } from './servers.js';

// A job reaches beanstalkd in three steps, so that no crash of a relay can send it twice. It is put with a delay of
// over a century, which stages it. Then its id is written to its row. Only then is it kicked, which makes it ready. A
// note that is put ahead of each batch lets the next relay find what a dead one has left staged.

/**
 * What is put ahead of a batch of staged jobs. This is a stored format: `docs/contributing/formats.md` describes it.
 */
export interface BatchNote {
  /** The server's process, as the rows have it. */
  readonly instance: string;
  /** The delay of the batch's jobs, which tells them from all others. */
  readonly delay: number;
  readonly count: number;
}

export const writeNote = (note: BatchNote): string => JSON.stringify({ version: 1, ...note });

/** Returns undefined for a body that is no note. */
export function readNote(body: Buffer): BatchNote | undefined {
  try {
    const { instance, delay, count } = versioned(JSON.parse(body.toString())) ?? {};
    const valid = typeof instance === 'string' && isCount(delay) && isCount(count);
    return valid && delay >= STAGED_DELAY ? { instance, delay, count } : undefined;
  } catch {
    return undefined;
  }
}

/** Other clients' jobs may come between those of a batch, but hardly this many. */
const MAX_SPREAD = 20_000;
const SCAN_PAGE = 1000;
/** The addresses that mean another server on each machine. */
const LOCAL = /^(unix:\/|localhost:|127\.|\[::1\]:)/i;

/** A job for a row. */
export interface Outgoing extends Omit<Put, 'delay'> {
  readonly seq: number;
  readonly token: number;
  /** For the row's column of that name. */
  readonly silent: number | undefined;
}

const noteTubeOf = (lease: Lease): string => `${reportTubeOf(lease)}.batches`;

/** Kicks the jobs that the table knows of, and deletes the others. The note goes last. */
async function settle(
  lease: Lease,
  connection: Connection,
  noteId: number,
  ids: readonly number[],
  recorded: readonly Readonly<Record<string, unknown>>[],
): Promise<void> {
  const known = new Set(recorded.map(({ jobid }) => Number(jobid)));
  lease.check();
  const settled = ids.map((id) => (known.has(id) ? connection.kickJob(id) : connection.delete(id)));
  await Promise.all([...settled, connection.delete(noteId)]);
}

/** Hands jobs to a server. One whose row was cancelled or replaced meanwhile never becomes ready. */
export async function handOver(lease: Lease, connection: Connection, jobs: readonly Outgoing[]): Promise<void> {
  const { table } = lease;
  const { instance } = connection;
  const server = escapeName(connection.server);
  const delay = STAGED_DELAY + randomInt(STAGED_DELAY_VARIANTS);
  const body = writeNote({ instance, delay, count: jobs.length });
  const [noteId, ...ids] = await Promise.all([
    connection.put({ tube: noteTubeOf(lease), pri: 0, delay: 0, ttr: 1, body }),
    ...jobs.map(({ tube, pri, ttr, body }) => connection.put({ tube, pri, delay, ttr, body })),
  ]);

  const host = LOCAL.test(server) ? escapeName(hostname()) : undefined;
  const items = jobs.map(({ seq, token, silent }, index) => ({
    seq,
    token,
    silent,
    server,
    host,
    instance,
    jobid: ids[index],
  }));
  const { now } = table.sql;
  const written = await lease.update(items, {
    columns: { token: 'integer', silent: 'integer', server: 'text', host: 'text', instance: 'text', jobid: 'integer' },
    set: {
      state: "'sent'",
      due: now,
      sent: now,
      token: 'b.token',
      silent: 'b.silent',
      server: 'b.server',
      host: 'b.host',
      instance: 'b.instance',
      jobid: 'b.jobid',
      // During a deploy, writers of an earlier release may still be at work.
      ...madeListable(table.sql),
    },
    where: `${STATE} = 'waiting'`,
  });
  if (written === items.length) return settle(lease, connection, noteId, ids, items);
  const rows = await table.selectRows(jobs, 't.seq, t.state, t.token, t.jobid');
  const tokens = new Set(jobs.map(({ token }) => token));
  const recorded = rows.filter(({ token }) => tokens.has(Number(token)));
  if (rows.some((row) => textOf(row.state) === 'waiting' && !recorded.includes(row))) {
    // The write may well have worked, so the jobs stay staged for the next lease.
    await lease.confirm();
    throw staleReads();
  }
  await settle(lease, connection, noteId, ids, recorded);
}

async function findStaged(connection: Connection, noteId: number, { delay, count }: BatchNote): Promise<number[]> {
  const found: number[] = [];
  for (let first = noteId + 1; first < noteId + MAX_SPREAD && found.length < count; first += SCAN_PAGE) {
    const ids = Array.from({ length: SCAN_PAGE }, (_, index) => first + index);
    for (const job of await viewJobs(connection, ids)) if (job.isStaged && job.delay === delay) found.push(job.id);
  }
  return found;
}

/** Settles the batches that were cut short on a server, by this relay or an earlier one. None may be under way. */
export async function settleLeftovers(lease: Lease, connection: Connection): Promise<void> {
  const { table } = lease;
  for (;;) {
    const stored = await connection.peekReady(noteTubeOf(lease));
    if (!stored) return;
    const note = readNote(stored.body);
    // Only now, since the note may be that of a relay which has taken over while this one was paused.
    await lease.confirm();
    const ids = note ? await findStaged(connection, stored.id, note) : [];
    const sql = `SELECT t.jobid FROM ${table.as('t', 'due')} WHERE t.state = 'sent' AND t.instance = ?`;
    const range = `t.jobid BETWEEN ${table.sql.integer} AND ${table.sql.integer}`;
    const [first, last] = [ids[0], ids.at(-1)];
    const recorded = note && first && last ? await table.select(`${sql} AND ${range}`, note.instance, first, last) : [];
    // An audit may have kicked a job and changed its row meanwhile. It kicks first, so a second look shows that.
    const stillStaged = (await viewJobs(connection, ids)).flatMap((job) => (job.isStaged ? job.id : []));
    await settle(lease, connection, stored.id, stillStaged, recorded);
  }
}
