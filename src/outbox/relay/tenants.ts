// A tenant's job needs one of the tenant's **places** before it may be sent, and keeps that until it ends or waits for a
// retry. So a tenant has only a few jobs on the servers, and its next one lines up there behind those of all others.
// The table has all the counts, and the relay remembers no tenant.
import { integerOf, type Row, textOf } from '../database/results.js';
import { ARRIVING, firstsOfLines, inLinesAfter, linesOf, PLACED, QUEUED } from '../table/lines.js';
import { BATCH_SIZE, STATE, type Table } from '../table/table.js';
import type { Lease } from './lease.js';

const COLUMNS = 't.seq, t.tenant, t.places';
/** A tenant with this much room gets a statement of its own. The others share one for the next job of each. */
const MUCH_ROOM = 4;

interface TenantJob {
  readonly seq: number;
  readonly tenant: string;
  /** It may start while fewer of its tenant's jobs than this have places. */
  readonly places: number;
}

const readTenantJob = (row: Row): TenantJob => ({
  seq: Number(row.seq),
  tenant: textOf(row.tenant) ?? '',
  places: integerOf(row.places) ?? 1,
});

/** How many places each tenant's jobs have, apart from those in `leaving`. */
async function countPlaced(
  table: Table,
  tenants: Iterable<string>,
  leaving: readonly number[],
): Promise<Map<string, number>> {
  const from = table.lookUp({ parent: 'name' }, 'parent', 't.parent = b.parent');
  const stays = `t.seq NOT IN (SELECT b.seq FROM ${table.sql.batch({ seq: 'integer' })})`;
  const rows = await table.selectFor(
    linesOf(PLACED, tenants),
    `SELECT t.tenant, COUNT(*) AS jobs FROM ${from} WHERE ${stays} GROUP BY t.tenant`,
    JSON.stringify(leaving.map((seq) => ({ seq }))),
  );
  return new Map(rows.map(({ tenant, jobs }) => [textOf(tenant) ?? '', Number(jobs)]));
}

/** The job that is first in each tenant's queue. */
async function firstsQueued(table: Table, tenants: Iterable<string>): Promise<TenantJob[]> {
  return (await firstsOfLines(table, QUEUED, tenants, COLUMNS)).map(readTenantJob);
}

async function nextQueued(table: Table, tenant: string, room: number): Promise<TenantJob[]> {
  // Few different limits make few statements to prepare.
  const limit = table.sql.limit(Math.min(BATCH_SIZE, 4 ** Math.ceil(Math.log2(room) / 2)));
  const from = `${table.as('t', 'parent')} WHERE t.parent = ? ORDER BY t.parent, t.child ${limit}`;
  return (await table.select(`SELECT ${COLUMNS} FROM ${from}`, QUEUED + tenant)).map(readTenantJob);
}

/** Those of `jobs` that get places, in their order. It counts them in `placed`, and adds to `full` whoever must wait. */
function choose(jobs: readonly TenantJob[], placed: Map<string, number>, full: Set<string>): Set<TenantJob> {
  const chosen = new Set<TenantJob>();
  for (const job of jobs) {
    const count = placed.get(job.tenant) ?? 0;
    if (count >= job.places) full.add(job.tenant);
    if (full.has(job.tenant)) continue;
    placed.set(job.tenant, count + 1);
    chosen.add(job);
  }
  return chosen;
}

/** Gives the `chosen` of `jobs` their places, and queues the rest. */
function move(lease: Lease, jobs: Iterable<TenantJob>, chosen: ReadonlySet<TenantJob>, from: string): Promise<unknown> {
  const items = Array.from(jobs, (job) => ({
    seq: job.seq,
    state: chosen.has(job) ? 'waiting' : 'queued',
    parent: (chosen.has(job) ? PLACED : QUEUED) + job.tenant,
  }));
  return lease.update(items, {
    columns: { state: 'word', parent: 'name' },
    set: {
      ...{ state: 'b.state', parent: 'b.parent', child: 't.seq' },
      due: `CASE WHEN b.state = 'queued' THEN 0 ELSE ${lease.table.sql.now} END`,
    },
    where: `${STATE} = '${from}'`,
  });
}

/**
 * Gives the free places of these tenants to their next jobs. Call it before the rows of `leaving` are changed, so that a
 * step which is cut short is simply done again. Resolves to whether any job got a place.
 */
export async function fillPlaces(
  lease: Lease,
  tenants: Iterable<string>,
  leaving: readonly number[] = [],
): Promise<boolean> {
  const { table } = lease;
  let jobs = await firstsQueued(table, new Set(tenants));
  const placed = await countPlaced(
    table,
    jobs.map(({ tenant }) => tenant),
    leaving,
  );
  let hasPlaced = false;
  while (jobs.length > 0) {
    const full = new Set<string>();
    const chosen = choose(jobs, placed, full);
    await move(lease, chosen, chosen, 'queued');
    hasPlaced ||= chosen.size > 0;
    const rooms = new Map(Array.from(chosen, ({ tenant, places }) => [tenant, places - (placed.get(tenant) ?? 0)]));
    const open = [...rooms].filter(([tenant, room]) => room > 0 && !full.has(tenant));
    jobs = await firstsQueued(
      table,
      open.flatMap(([tenant, room]) => (room < MUCH_ROOM ? tenant : [])),
    );
    for (const [tenant, room] of open) if (room >= MUCH_ROOM) jobs.push(...(await nextQueued(table, tenant, room)));
  }
  return hasPlaced;
}

/** Takes in the tenants' jobs whose time has come. Each gets a place, or else waits in its tenant's queue. */
export class Arrivals {
  readonly #lease: Lease;
  /** The last line that it has visited in a backlog. */
  #cursor = ARRIVING;

  constructor(lease: Lease) {
    this.#lease = lease;
  }

  /** Takes in one batch. Resolves to whether there was any. */
  async takeIn(): Promise<boolean> {
    const { table } = this.#lease;
    const oldest = await table.select(
      `SELECT ${COLUMNS}, t.due FROM ${table.as('t', 'due')} WHERE t.state = 'arriving' AND t.due <= ${table.sql.now} ` +
        `ORDER BY t.due, t.seq ${table.sql.limit(BATCH_SIZE)}`,
    );
    const rows = new Map(oldest.map((row) => [Number(row.seq), row]));
    if (oldest.length === BATCH_SIZE) for (const row of await this.#nextLines()) rows.set(Number(row.seq), row);
    const jobs = [...rows.values()]
      .sort((a, b) => Number(a.due) - Number(b.due) || Number(a.seq) - Number(b.seq))
      .map(readTenantJob);

    const tenants = new Set(jobs.map(({ tenant }) => tenant));
    const full = new Set((await firstsQueued(table, tenants)).map(({ tenant }) => tenant));
    const placed = await countPlaced(
      table,
      [...tenants].filter((tenant) => !full.has(tenant)),
      [],
    );
    await move(this.#lease, jobs, choose(jobs, placed, full), 'arriving');
    return jobs.length > 0;
  }

  /** In a backlog it also goes round the tenants, so that none waits for all the rows of another to be taken in. */
  async #nextLines(): Promise<Row[]> {
    const { table } = this.#lease;
    const rows = await table.select(
      `SELECT ${COLUMNS}, t.due, t.parent, ${table.sql.now} - t.due AS late FROM ${table.as('t', 'parent')} ` +
        `WHERE ${inLinesAfter(ARRIVING)} ORDER BY t.parent, t.child ${table.sql.limit(BATCH_SIZE)}`,
      this.#cursor,
    );
    this.#cursor = textOf(rows[BATCH_SIZE - 1]?.parent) ?? ARRIVING;
    return rows.filter(({ late }) => Number(late) >= 0);
  }
}
