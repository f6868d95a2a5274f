import fc from 'fast-check';
import { readFileSync } from 'node:fs';
import type { OutboxJobQuery } from 'signalstalk/outbox';
import { describe, expect, it } from 'vitest';
import { readReport } from '../../src/jobs/reports/report.js';
import { readNote, writeNote } from '../../src/outbox/relay/staging.js';
import { escapeName, readJob, readParents, unescapeName, writeJob } from '../../src/outbox/table/format.js';
import { deadServer } from '../jobs/faults/support.js';
import { bodies } from '../support/damaged.js';
import { embeddedServer } from '../support/queues.js';
import { connectSqlite, describeEachEngine, type Engine } from './support/engines.js';
import { outboxOn, range, setUp } from './support/setup.js';

// These files are what a release wrote. Users have such tables, so never change or delete one: a new format gets new
// files beside them.
const stored = (name: string) => readFileSync(new URL(`fixtures/stored/${name}`, import.meta.url), 'utf8');
const linesOf = (name: string) => stored(name).trimEnd().split('\n');
const rowsOf = (version: number) =>
  linesOf(`rows-v${version}.jsonl`).map((line) => JSON.parse(line) as Record<string, string | number>);
const rows = rowsOf(1);
const reports = linesOf('reports-v1.jsonl');
const cells = (column: string) => rows.flatMap((row) => (column in row ? String(row[column]) : []));

it('reads result-v1-rich.txt, and still writes it so', async () => {
  const { outbox, query, table, work, reaches } = await outboxOn(connectSqlite(), await embeddedServer());
  const result = { at: new Date(0), pdf: Buffer.from('hi') };
  await Promise.all([outbox.start(), work(() => result)]);
  await reaches((await outbox.enqueue('job', { n: 1 }, { id: 'a' })).id, 'completed');
  expect(await query(`SELECT result FROM ${table} WHERE id = 'a'`)).toEqual([{ result: stored('result-v1-rich.txt') }]);
  expect((await outbox.get('a'))?.result).toStrictEqual(result);
});

/** The stored table of that version, with its rows. */
async function openStored(engine: Engine, version: number) {
  const { dialect } = engine;
  const context = await setUp(engine);
  const { query } = context;
  await query('DROP TABLE IF EXISTS signalstalk_outbox');
  for (const statement of stored(`table-v${version}.${dialect}.sql`).split(';\n').slice(0, -1)) await query(statement);
  await query('DELETE FROM signalstalk_outbox');
  const gone = await deadServer();
  for (const row of rowsOf(version)) {
    const places = Object.keys(row).map((_, index) => (dialect === 'postgres' ? `$${index + 1}` : '?'));
    const values = Object.values(row).map((cell) => String(cell).replace('beanstalkd.invalid:11300', gone.address));
    await query(`INSERT INTO signalstalk_outbox (${Object.keys(row).join()}) VALUES (${places.join()})`, values);
  }
  const open = () => context.another({ table: 'signalstalk_outbox' });
  const outbox = open();
  return { ...context, open, outbox, statusOf: async (id: string) => (await outbox.get(id))?.status };
}

describeEachEngine('a table of version 1', (engine) => {
  it('says what to run, and is brought up to date by those statements', async () => {
    const { outbox, query, work, statusOf } = await openStored(engine, 1);
    await query("UPDATE signalstalk_outbox SET state = 'ended', due = 0, jobid = NULL WHERE id = 'failed'");
    for (const call of [() => outbox.start(), () => outbox.retry('failed')]) {
      await expect(call()).rejects.toThrow('outbox.migrationSql({ from: 1 })');
    }

    for (const statement of outbox.migrationSql({ from: 1 })) await query(statement);

    await Promise.all([outbox.start(), work()]);
    await expect.poll(() => statusOf('new')).toBe('completed');
    expect(await outbox.enqueue('job', {}, { id: 'cancelled' })).toMatchObject({ duplicate: false });
    expect([await outbox.retry({ name: 'done' }), outbox.migrationSql({ from: 3 })]).toEqual([1, []]);
  });

  it('is migrated by many at once, opens whole, and its jobs run to their end', async () => {
    const { outbox, open, work, ran, wire } = await openStored(engine, 1);
    const client = await wire();
    const notes = `signalstalk.outbox.${String(rows[0]!.instance)}.batches`;
    await client.put(notes, stored('batch-note-v1.json'));
    for (const delay of [4012345678, 4012345679, 4012345678]) await client.put('left', 'x', { delay });

    await Promise.all(range(5).map(() => open().migrate()));
    const jobs = await Promise.all(
      ['completed é', 'failed', 'replaced', 'cancelled', 'sent', 'held', 'waiting', 'new'].map((id) => outbox.get(id)),
    );
    const args = { to: 'Zoë 🎉', id: 1234567890123456789n };
    expect(jobs).toMatchObject([
      { name: 'done', args, status: 'completed', result: args },
      { status: 'failed', error: { name: 'Error', message: 'no mailbox' } },
      ...['replaced', 'cancelled', 'sent', 'blocked', 'waiting', 'blocked'].map((status) => ({ status })),
    ]);

    const listed = async (query: OutboxJobQuery) => (await outbox.jobs(query)).jobs.map(({ id }) => id);
    expect(jobs.map((job) => job?.createdAt)).toEqual(jobs.map(() => undefined));
    expect((await listed({})).toSorted()).toEqual(jobs.map((job) => job!.id).toSorted());
    expect([await listed({ name: 'done', limit: 2 }), await listed({ until: new Date() })]).toEqual([
      ['failed', 'completed é'],
      [],
    ]);

    expect(await outbox.stats()).toMatchObject({ waiting: 1, delayed: 0, blocked: 2, sent: 1 });
    expect((await outbox.blocked()).jobs.map(({ id }) => id)).toEqual(['held', 'new']);

    await Promise.all([outbox.start(), work()]);
    await expect.poll(async () => (await outbox.get('new'))?.status).toBe('completed');
    expect([ran.length, ran.filter((n) => n !== 'waiting')]).toEqual([4, ['sent', 'held', 'new']]);
    await expect.poll(async () => (await client.counts(notes)).ready).toBe(0);
    expect(await client.counts('left')).toMatchObject({ ready: 0, delayed: 1 });
  });
});

it('reads the reports of version 1, for the jobs that it sent', async () => {
  const { outbox, muteWriter, reportTube, wire, reaches, statusOf, query, table } = await outboxOn(
    connectSqlite(),
    await embeddedServer(),
  );
  // A hint would take one of the ids that the reports name.
  const writer = await muteWriter();
  for (const id of 'abcdef') await writer.enqueue('job', {}, { id });
  await outbox.start();
  await reaches('f', 'sent');
  await query(`UPDATE ${table} SET token = NULL`);
  const client = await wire();
  for (const report of reports) await client.put(await reportTube(), report);
  // The batch's note has the server's first id, so the fourth job has the fifth.
  await reaches('d', 'cancelled');
  expect(await Promise.all(['b', 'c', 'e'].map(statusOf))).toEqual(['completed', 'completed', 'sent']);
  expect((await outbox.get('a'))?.result).toEqual({ to: 'Zoë' });
  // Such a job keeps the rule that it was sent under.
  await client.send('delete 7');
  await reaches('f', 'completed');
});

describeEachEngine('a table of version 2', (engine) => {
  it('opens whole, and its jobs run to their end', async () => {
    const { outbox, open, work, wire, statusOf, ran } = await openStored(engine, 2);
    for (const call of [() => outbox.start(), () => outbox.jobs()]) {
      await expect(call()).rejects.toThrow('outbox.migrationSql({ from: 2 })');
    }
    await Promise.all(range(3).map(() => open().migrate()));
    expect(await Promise.all(['dropped', 'failed', 'waiting', 'follower'].map((id) => outbox.get(id)))).toMatchObject([
      { status: 'completed', resultDropped: 'It is too big.' },
      { status: 'failed', error: { code: 'NO_REPORT' } },
      { status: 'waiting' },
      { status: 'blocked' },
    ]);
    const client = await wire();
    const tube = `signalstalk.outbox.${String(rowsOf(2)[0]!.instance)}`;
    for (const report of linesOf('reports-outbox-v2.jsonl')) await client.put(tube, report);

    await Promise.all([outbox.start(), work()]);
    for (const id of ['failed', 'follower', 'waiting']) await expect.poll(() => statusOf(id)).toBe('completed');
    expect(ran.toSorted()).toEqual(['failed', 'follower', 'replacement', 'waiting']);
    expect([await statusOf('orphan'), (await outbox.get('unknown'))?.resultDropped]).toEqual(['cancelled', 'Too big.']);
  });
});

describeEachEngine('a table of version 3', (engine) => {
  it('opens whole, and reads the reports of progress and attempts', async () => {
    const { outbox, wire } = await openStored(engine, 3);
    const at = (ms: number) => new Date(1_798_880_000_000 + ms);
    expect((await outbox.jobs({ name: 'mail "é"', since: at(0) })).jobs).toMatchObject([
      { id: 'retrying', status: 'sent', attempts: 1, error: { message: 'busy' }, key: 'k', createdAt: at(10) },
      { id: 'done', status: 'completed', attempts: 2, progress: 100, tenant: 't', endedAt: at(5000) },
    ]);
    const client = await wire();
    const tube = `signalstalk.outbox.${String(rowsOf(3)[0]!.instance)}`;
    for (const report of linesOf('reports-outbox-v3.jsonl')) await client.put(tube, report);

    await outbox.start();
    await expect
      .poll(() => outbox.get('retrying'))
      .toMatchObject({ status: 'completed', attempts: 3, progress: { percent: 50 }, endedAt: at(9000) });
  });
});

it('lists a job that a writer of an earlier release adds during a deploy, once it is sent', async () => {
  const { outbox, query, table, reaches } = await outboxOn(connectSqlite(), await embeddedServer());
  await outbox.enqueue('job', {}, { id: 'old' });
  await query(`UPDATE ${table} SET name = NULL, created = NULL`);
  await outbox.start();
  await reaches('old', 'sent');
  expect((await outbox.jobs({ name: 'job' })).jobs).toMatchObject([{ id: 'old' }]);
});

describe('what an outbox stores', () => {
  const RUNS = { seed: 14, numRuns: 1000 };
  const text = fc.string({
    unit: fc.oneof(
      fc.constantFrom('\\', 'u', '0', '2', ' '),
      fc.nat(0xffff).map((code) => String.fromCharCode(code)),
    ),
  });
  const anyOf = (samples: string[]) => fc.oneof(...samples.map(bodies));

  it('is still written as version 1 has it', () => {
    for (const job of cells('job')) expect(writeJob(readJob(job))).toBe(job);
    expect(writeNote(readNote(Buffer.from(stored('batch-note-v1.json')))!)).toBe(stored('batch-note-v1.json'));
  });

  it('is ASCII that gives back any id and any body', () => {
    const check = (id: string, body: string | Uint8Array) => {
      const escaped = escapeName(id);
      expect(escaped).toMatch(/^[!-~]*$/);
      expect(escaped.replace(/\\u(.{4})/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))).toBe(id);
      expect(unescapeName(escaped)).toBe(id);
      const job = { name: id, tube: 'a', pri: 1, ttr: 2, body: typeof body === 'string' ? body : Buffer.from(body) };
      expect(writeJob(job)).toMatch(/^[ -~]*$/);
      expect(readJob(writeJob(job))).toEqual(job);
    };
    fc.assert(fc.property(text, fc.oneof(text, fc.uint8Array()), check), RUNS);
  });

  it('gives a whole job from a damaged cell, or a clear error', () => {
    const check = (cell: Buffer) => {
      let job;
      try {
        job = readJob(cell.toString());
      } catch (error) {
        expect(error).toEqual(new SyntaxError('The job column is not as signalstalk wrote it.'));
        return;
      }
      expect([job.name, job.tube, job.pri, job.ttr].map((field) => typeof field).join()).toBe(
        'string,string,number,number',
      );
      expect(Buffer.byteLength(job.body)).toBeGreaterThanOrEqual(0);
    };
    fc.assert(fc.property(anyOf(cells('job')), check), RUNS);
  });

  it('gives only parents that can be looked up, and never frees a job by damage to the cell', () => {
    const check = (cell: Buffer) => {
      const { ids, always } = readParents(cell.toString())!;
      expect(typeof always).toBe('boolean');
      expect(ids.length).toBeGreaterThan(0);
      for (const id of ids) expect(id).toMatch(/^[ -~]+$/);
    };
    fc.assert(fc.property(anyOf(cells('parents')), check), RUNS);
  });

  it('gives only whole numbers for the jobs that a report names', () => {
    const check = (body: Buffer) => {
      const {
        also = [],
        job = 0,
        attempts = 0,
        at = 0,
      } = (readReport(body) ?? {}) as Record<string, number[] | undefined>;
      expect([...also, job, attempts, at].every(Number.isSafeInteger)).toBe(true);
    };
    fc.assert(fc.property(anyOf([...reports, ...linesOf('reports-outbox-v3.jsonl')]), check), RUNS);
  });

  it('gives no note that could match a job with an ordinary delay', () => {
    const check = (body: Buffer) => {
      const { delay = 4e9, count = 0, instance = '' } = readNote(body) ?? {};
      expect([delay >= 4e9, Number.isSafeInteger(count), typeof instance]).toEqual([true, true, 'string']);
    };
    fc.assert(fc.property(anyOf([stored('batch-note-v1.json')]), check), RUNS);
  });
});
