// What the dashboard reads of an outbox, beyond what users can.
import { type Codec, type Receipt, writeStamp } from '../../jobs/internal/index.js';
import { blockersOf, type DatedBlocker, LINKED_COLUMNS, readLinkedJob } from '../backlog/blocked.js';
import { integerOf } from '../database/results.js';
import { checkName, unescapeName } from '../table/format.js';
import { dependantsOf } from '../table/parents.js';
import { readSentJob, sentColumns, sentIdentity } from '../table/sent-job.js';
import type { Table } from '../table/table.js';
import type { OutboxJob, OutboxJobQuery } from '../types.js';
import { type BacklogPart, checkJobQuery, listRecords } from './list-jobs.js';
import { findRecord, type JobRecord, readRecords, toJob } from './read-jobs.js';

export type InspectedJob = OutboxJob & {
  /** Its job on beanstalkd, if it has been sent and may still be there. */
  readonly copy: Receipt | undefined;
  readonly waitsFor: readonly DatedBlocker[];
};

type OnTable = <T>(work: (table: Table) => Promise<T>) => Promise<T>;

export class Inspector {
  readonly #codec: Codec;
  readonly #onTable: OnTable;

  constructor(codec: Codec, onTable: OnTable) {
    this.#codec = codec;
    this.#onTable = onTable;
  }

  /** `outbox.jobs`. */
  async list(query: OutboxJobQuery, part?: BacklogPart): Promise<{ jobs: InspectedJob[]; next: string | undefined }> {
    const listing = { ...checkJobQuery(query), part };
    return this.#onTable(async (table) => {
      const { records, next } = await listRecords(table, listing);
      return { jobs: await this.#inspect(table, records), next };
    });
  }

  /** `outbox.get`. Given `created`, it finds only the job of that time, though another may have its id by now. */
  async find(id: string, created: number | undefined): Promise<InspectedJob | undefined> {
    const storedId = checkName('id', id);
    return this.#onTable(async (table) => {
      let record = await findRecord(table, storedId);
      if (record && created !== undefined && integerOf(record.row.created) !== created) {
        const span = checkJobQuery({ since: new Date(created), until: new Date(created + 1), limit: 1000 });
        record = (await listRecords(table, span)).records.find((each) => each.id === storedId);
      }
      return record && (await this.#inspect(table, [record]))[0];
    });
  }

  /** The jobs whose reports have these `request` numbers. */
  findSent(tokens: readonly number[]): Promise<Map<number, InspectedJob>> {
    return this.#onTable(async (table) => {
      const rows = await table.selectByTokens(tokens, 't.seq, t.token');
      const items = rows.map(({ seq, token }) => ({ seq: Number(seq), token: Number(token) }));
      const tokenOf = new Map(items.map(({ seq, token }) => [seq, token]));
      const found = new Map<number, InspectedJob>();
      while (items.length > 0) {
        const { records, count } = await readRecords(table, items);
        items.splice(0, count);
        const jobs = await this.#inspect(table, records);
        for (const [index, job] of jobs.entries()) found.set(tokenOf.get(records[index]?.seq ?? 0) ?? 0, job);
      }
      return found;
    });
  }

  /** The ids of the jobs that would be cancelled with these. It stops once it has more than `most`. */
  async dependants(ids: readonly string[], most: number): Promise<string[]> {
    const queue = new Set(ids.map((id) => checkName('id', id)));
    const given = queue.size;
    return this.#onTable(async (table) => {
      for (const id of queue) {
        if (queue.size - given > most) break;
        for (const dependant of await dependantsOf(table, id)) queue.add(dependant.id);
      }
      return [...queue].slice(given, given + most + 1).map(unescapeName);
    });
  }

  async #inspect(table: Table, records: readonly JobRecord[]): Promise<InspectedJob[]> {
    const open = records.filter(({ status }) => !['completed', 'cancelled', 'replaced'].includes(status));
    const rows = await table.selectRows(open, `${LINKED_COLUMNS}, ${sentColumns(table).replace('t.seq, ', '')}`);
    const blockers = await blockersOf(table, rows.map(readLinkedJob));
    const sent = new Map(
      rows.filter(({ jobid }) => integerOf(jobid)).map((row) => [Number(row.seq), readSentJob(row)]),
    );
    return records.map((record) => {
      const [job, where] = [toJob(this.#codec, record), sent.get(record.seq)];
      const stamp = where && sentIdentity(where, job.tube).stamp;
      const copy = stamp && { id: where.id, server: where.server, stamp: writeStamp(stamp) };
      return { ...job, copy, waitsFor: blockers.get(record.seq) ?? [] };
    });
  }
}
