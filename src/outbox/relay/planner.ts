import type { Log } from '../../common/log-entry.js';
import { performance } from '../../common/real-time.js';
import { integerOf, type Row, textOf } from '../database/results.js';
import { readParents } from '../table/format.js';
import { jobIdOf } from '../table/freed-ids.js';
import { AGAIN, UNSENT } from '../table/job-rows.js';
import { endsOfLines } from '../table/key-lines.js';
import { ifSmall, withLargeCells } from '../table/large-cells.js';
import { DEADLINES, freedAt, OUT_OF_LINE } from '../table/lines.js';
import { childrenOf, firstChild, judgeParents, link } from '../table/parents.js';
import { BATCH_SIZE, STATE, type Table } from '../table/table.js';
import { clearDeadEnds, type WaitingJob } from './dead-ends.js';
import { restingState } from './endings.js';
import type { Lease } from './lease.js';
import { fillPlaces } from './tenants.js';

const columnsOf = ({ sql }: Table): string =>
  `t.seq, t.id, t.parent, t.state, t.due, t.jobkey, t.turn, t.replaces, t.outcome, t.jobid, t.tenant, ${sql.now} - t.deadline AS late`;

interface PlannedRow extends WaitingJob {
  readonly replaces: boolean;
  readonly ended: boolean;
  /** Whether the planner has had it before. */
  readonly known: boolean;
  readonly row: Row;
}

const readRow = (row: Row): PlannedRow => ({
  seq: Number(row.seq),
  id: jobIdOf(row),
  key: textOf(row.jobkey),
  parents: readParents(textOf(row.parents)),
  isSuspect: (integerOf(row.child) ?? Infinity) < Number(row.seq),
  isOverdue: (integerOf(row.late) ?? -1) >= 0,
  replaces: integerOf(row.replaces) === 1,
  ended: textOf(row.outcome) !== undefined,
  known: Number(row.due) === AGAIN,
  row,
});

const seqsOf = (rows: readonly { seq: number }[]): { seq: number }[] => rows.map(({ seq }) => ({ seq }));

/**
 * Decides what may be sent. It takes the rows whose state is 'new': jobs with a key or with parents, and jobs whose
 * ending may free others. Such a row changes its state last, so a step that is cut short is simply done again.
 */
export class Planner {
  /** By `performance.now()`, a time such that the planner has had every row that was committed before it. */
  caughtUpAt: number | undefined;
  readonly #lease: Lease;
  readonly #log: Log;

  constructor(lease: Lease, log: Log) {
    this.#log = log;
    this.#lease = lease;
  }

  /** A look at the table has just found no new row. */
  foundNothing(): void {
    this.caughtUpAt = performance.now();
  }

  /** Takes back a batch of the held jobs whose `within` is over. It has yet to plan the others of their line. */
  async takeOverdue(): Promise<void> {
    const { table } = this.#lease;
    const where = `t.parent = '${DEADLINES}' AND t.child <= ${table.sql.now}`;
    const rows = await table.select(
      `SELECT t.seq FROM ${table.as('t', 'parent')} WHERE ${where} ORDER BY t.parent, t.child ${table.sql.limit(BATCH_SIZE)}`,
    );
    await this.#lease.update(
      rows.map(({ seq }) => ({ seq: Number(seq) })),
      { set: { state: "'new'", due: `${AGAIN}`, ...OUT_OF_LINE }, where: `${STATE} = 'held'` },
    );
  }

  /** Plans one batch. Resolves to whether there was any. */
  async plan(): Promise<boolean> {
    const { table } = this.#lease;
    const askedAt = performance.now();
    const from = `${table.as('t', 'due')} WHERE t.state = 'new' ORDER BY t.due, t.seq ${table.sql.limit(BATCH_SIZE)}`;
    const found = await table.select(
      `SELECT ${columnsOf(table)}, ${ifSmall(table, 'parents')}, ${firstChild(table)} AS child FROM ${from}`,
    );
    const rows = (await withLargeCells(table, found, 'parents')).map(readRow);
    const hasMore = found.length === BATCH_SIZE || rows.length < found.length;
    const open = rows.filter(({ ended }) => !ended);
    const unseen = open.filter(({ known }) => !known);
    if (await this.#replace(unseen.filter(({ replaces }) => replaces))) return true;

    await link(
      table,
      open.filter(({ known, parents }) => !known || parents?.moved),
    );
    await this.#free(rows, open, hasMore);
    await this.#close(rows.filter(({ ended }) => ended));
    if (!hasMore) this.caughtUpAt = askedAt;
    return rows.length > 0;
  }

  /** Ends a batch of the jobs that `replacers` take the place of. Resolves to whether there may be more. */
  async #replace(replacers: readonly PlannedRow[]): Promise<boolean> {
    const { table } = this.#lease;
    const lastOfKey = new Map(replacers.map(({ key, seq }) => [key, { jobkey: key, seq }]));
    const earlier = 't.jobkey = b.jobkey AND t.turn IS NOT NULL AND t.turn IN (0, 1) AND t.seq < b.seq';
    const from = table.lookUp({ jobkey: 'name', seq: 'integer' }, 'key', earlier);
    const rows = await table.selectFor(
      [...lastOfKey.values()],
      `SELECT t.seq, b.seq AS successor FROM ${from} WHERE ${UNSENT} ${table.sql.limit(BATCH_SIZE)}`,
    );
    await this.#lease.update(
      rows.map(({ seq, successor }) => ({ seq: Number(seq), successor: Number(successor) })),
      {
        columns: { successor: 'integer' },
        set: {
          outcome: "'replaced'",
          ended: table.sql.now,
          successor: 'b.successor',
          token: 'NULL',
          state: "'new'",
          due: `${AGAIN}`,
          turn: 'NULL',
          ...OUT_OF_LINE,
        },
        where: UNSENT,
      },
    );
    return rows.length === BATCH_SIZE;
  }

  /** Frees each job that is first in its key's line, or has no key, if its parents are done. The rest are held. */
  async #free(rows: readonly PlannedRow[], open: readonly PlannedRow[], hasMore: boolean): Promise<void> {
    const inBatch = new Set(open.map(({ seq }) => seq));
    // A new row of a later batch has to wait for its own. So does its whole line, if that row is about to replace it.
    const isLater = ({ seq, row }: PlannedRow): boolean => textOf(row.state) === 'new' && !inBatch.has(seq);
    const lasts = hasMore ? await this.#endsOfLines(rows, 'DESC') : [];
    const doomed = new Set(lasts.filter((last) => isLater(last) && last.replaces && !last.known).map(({ key }) => key));
    const firsts = (await this.#endsOfLines(rows, 'ASC')).filter(
      (first) => Number(first.row.turn) === 1 && !isLater(first) && !doomed.has(first.key),
    );
    const movedOn = new Set(rows.filter(({ ended }) => ended).map(({ key }) => key));
    const jobs = new Map([...firsts, ...open].map((job) => [job.seq, job]));
    for (const { seq, key, parents } of firsts) {
      const job = jobs.get(seq);
      if (job && parents && movedOn.has(key)) jobs.set(seq, { ...job, isSuspect: true });
    }
    const verdicts = await judgeParents(
      this.#lease.table,
      [...jobs.values()].sort((a, b) => a.seq - b.seq),
    );
    const firstSeqs = new Set(firsts.map(({ seq }) => seq));
    const free = [...verdicts].flatMap(([job, { kind }]) =>
      kind === 'free' && (job.key === undefined || firstSeqs.has(job.seq)) ? job : [],
    );
    await this.#lease.update(seqsOf(free), {
      // A turn of 0 keeps it first in line, even if a job with a lower seq is committed later. NULL stays NULL.
      set: { ...freedAt(this.#lease.table.sql, 't.earliest'), turn: 't.turn * 0' },
      where: `${STATE} IN ('new', 'held') AND t.outcome IS NULL`,
    });
    for (const job of free) verdicts.delete(job);
    const cleared = await clearDeadEnds(this.#lease, verdicts, this.#log);
    for (const seq of [...free.map(({ seq }) => seq), ...cleared]) inBatch.delete(seq);
    await this.#lease.update(seqsOf(open.filter(({ seq }) => inBatch.has(seq))), {
      set: { state: "'held'" },
      where: `${STATE} = 'new' AND t.outcome IS NULL`,
    });
  }

  /** The first or the last job of each key. */
  async #endsOfLines(rows: readonly PlannedRow[], order: 'ASC' | 'DESC'): Promise<PlannedRow[]> {
    return (await endsOfLines(this.#lease.table, rows, order, `${columnsOf(this.#lease.table)}, t.parents`)).map(
      readRow,
    );
  }

  /** Brings back the jobs that come after ended ones or wait for their places, and lays the ended ones to rest. */
  async #close(ended: readonly PlannedRow[]): Promise<void> {
    const { table } = this.#lease;
    await fillPlaces(
      this.#lease,
      ended.flatMap(({ row }) => textOf(row.tenant) ?? []),
    );
    await this.#lease.update(await childrenOf(table, ended), {
      set: { state: "'new'", due: `${AGAIN}` },
      where: `${STATE} = 'held'`,
    });
    await this.#lease.update(
      ended.map(({ seq, row }) => {
        const outcome = textOf(row.outcome);
        return { seq, outcome, state: restingState(outcome, integerOf(row.jobid)) };
      }),
      {
        columns: { state: 'word', outcome: 'word' },
        set: { state: 'b.state', due: `${table.sql.now} + t.keep * 1000` },
        // A failed job may have been retried or removed meanwhile.
        where: `${STATE} = 'new' AND t.outcome = b.outcome`,
      },
    );
  }
}
