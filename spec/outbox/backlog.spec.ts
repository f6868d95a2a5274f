import fc from 'fast-check';
import { InvalidInputError, StateError } from 'signalstalk/jobs';
import { type BlockedJob, Outbox } from 'signalstalk/outbox';
import { describe, expect, it } from 'vitest';
import { embeddedServer } from '../support/queues.js';
import { connectSqlite, describeEachEngine } from './support/engines.js';
import { fail, newTableName, outboxOn, range, setUp, withStep } from './support/setup.js';

const EMPTY = { waiting: 0, delayed: 0, blocked: 0, sent: 0, waitSeconds: 0, relaying: false };

async function allPages(outbox: Outbox, limit?: number, between?: () => Promise<unknown>) {
  const pages: (readonly BlockedJob[])[] = [];
  let after: string | undefined;
  do {
    const page = await outbox.blocked({ limit, after });
    pages.push(page.jobs);
    after = page.next;
    await between?.();
  } while (after);
  return pages;
}

/** Each blocked job's id, with its blockers as text. */
const waits = async (outbox: Outbox) =>
  Object.fromEntries(
    (await allPages(outbox))
      .flat()
      .map(({ id, waitsFor }) => [id, waitsFor.map((each) => Object.values(each).join(' '))]),
  );

describeEachEngine('outbox.stats', (engine) => {
  it('counts each job once, before a relay has seen it and after', async () => {
    const { outbox, another, work, reaches } = await setUp(engine);
    expect(await outbox.stats()).toEqual(EMPTY);
    const kinds = {
      plain: {},
      first: { key: 'k' },
      later: { delay: 3600 },
      laterFirst: { key: 'l', delay: 3600 },
      second: { key: 'k' },
      child: { after: ['plain'] },
      orphan: { after: ['nobody'], delay: 3600 },
      cancelled: { key: 'c' },
    };
    for (const [id, options] of Object.entries(kinds)) await outbox.enqueue('job', {}, { id, ...options });
    await outbox.cancel('cancelled');
    expect(await outbox.stats()).toMatchObject({ waiting: 2, delayed: 2, blocked: 3, sent: 0, relaying: false });

    const relay = another();
    await relay.start();
    await expect.poll(() => outbox.stats()).toEqual({ ...EMPTY, delayed: 2, blocked: 3, sent: 2, relaying: true });
    await work();
    await Promise.all([reaches('child', 'completed'), reaches('second', 'completed')]);
    await relay.stop();
    expect(await outbox.stats()).toEqual({ ...EMPTY, delayed: 2, blocked: 1 });
  });

  it('times the oldest job that waits only for the relay', async () => {
    const { outbox, query, table } = await setUp(engine);
    const age = (id: string, column: string, seconds: number) =>
      query(`UPDATE ${table} SET ${column} = ${column} - ${seconds * 1000} WHERE id = '${id}'`);
    const minutes = async () => Math.floor((await outbox.stats()).waitSeconds / 60);
    for (const id of ['a', 'b']) await outbox.enqueue('job', {}, { id });
    for (const id of ['first', 'second']) await outbox.enqueue('job', {}, { id, key: 'k' });
    await age('second', 'earliest', 6000);
    await age('b', 'due', 120);
    expect(await minutes()).toBe(2);
    await age('first', 'earliest', 300);
    expect(await minutes()).toBe(5);
  });

  it('counts by their time the new jobs that it has no time to check', async () => {
    const { outbox, begin } = await setUp(engine);
    const { transaction, end } = await begin();
    for (const n of range(510)) await outbox.enqueue('job', {}, { transaction, key: 'k', delay: n < 507 ? 0 : 3600 });
    await end('COMMIT');
    expect(await outbox.stats()).toMatchObject({ waiting: 8, delayed: 3, blocked: 499 });
  });

  it('sees no relay in a lease that has run out, or in an emptied table, which it leaves empty', async () => {
    const { outbox, query, table } = await setUp(engine);
    await query(`UPDATE ${table} SET holder = 'killed', due = ${Date.now() - 1000}`);
    expect(await outbox.stats()).toEqual(EMPTY);
    await query(`DELETE FROM ${table}`);
    expect([await outbox.stats(), await outbox.blocked()]).toEqual([EMPTY, { jobs: [], next: undefined }]);
    expect(await query(`SELECT seq FROM ${table}`)).toEqual([]);
  });

  it('says that the table is missing, as blocked does', async () => {
    const outbox = (await setUp(engine)).another({ table: newTableName() });
    await expect(outbox.stats()).rejects.toThrow(StateError);
    await expect(outbox.blocked()).rejects.toThrow('Call outbox.migrate() first.');
  });
});

describeEachEngine('outbox.blocked', (engine) => {
  it('names only the parents that have not ended as they must', async () => {
    const { outbox, work, reaches, caughtUp } = await setUp(engine);
    const parents = { good: {}, bad: {}, cancelled: {}, later: { delay: 3600 }, stuck: { after: ['nobody'] } };
    for (const [id, options] of Object.entries(parents)) await outbox.enqueue('job', { n: id }, { id, ...options });
    await outbox.enqueue('unworked', {}, { id: 'out' });
    await outbox.cancel('cancelled');
    const after = [...Object.keys(parents), 'out'];
    await outbox.enqueue('job', {}, { id: 'strict', after: after.filter((id) => id !== 'cancelled') });
    await outbox.enqueue('job', {}, { id: 'lenient', after, always: true });
    await outbox.enqueue('job', {}, { id: 'free', after: ['cancelled'], always: true });
    const [stuck, open] = [['nobody after unknown'], ['later after waiting', 'stuck after blocked']];
    const unrun = ['good after waiting', 'bad after waiting'];
    expect(await waits(outbox)).toEqual({
      stuck,
      strict: [...unrun, ...open, 'out after waiting'],
      lenient: [...unrun, ...open, 'out after waiting'],
    });

    await Promise.all([outbox.start(), work((n) => n === 'bad' && fail())]);
    await Promise.all([reaches('good', 'completed'), reaches('bad', 'failed'), caughtUp()]);
    expect(await waits(outbox)).toEqual({
      stuck,
      strict: ['bad after failed', ...open, 'out after sent'],
      lenient: [...open, 'out after sent'],
    });
  });

  it('names the first job of the key, unless this one will replace it', async () => {
    const { outbox, caughtUp } = await setUp(engine);
    for (const id of 'abc') await outbox.enqueue('job', {}, { id, key: 'k', after: id === 'c' ? ['b'] : [] });
    for (const id of 'xy') await outbox.enqueue('job', {}, { id, key: 'r', replace: true });
    expect(await waits(outbox)).toEqual({ b: ['a key waiting'], c: ['b after waiting', 'a key waiting'] });
    await outbox.start();
    await caughtUp();
    await outbox.stop();
    await outbox.enqueue('job', {}, { id: 'z', key: 'r', replace: true });
    expect(await waits(outbox)).toEqual({ b: ['a key sent'], c: ['b after waiting', 'a key sent'], z: ['y key sent'] });
    await Promise.all([outbox.cancel('a'), outbox.cancel('z')]);
    expect(await waits(outbox)).toEqual({ c: ['b after waiting', 'b key waiting'] });
  });

  it('gives ids, keys and arguments as they were given, beside rows that cannot be read', async () => {
    const { outbox, query, table } = await setUp(engine);
    const text = `é 😀 \\u0041 '"?\0\ud800`;
    const after = [`parent ${text}`];
    await outbox.enqueue('job', { text, big: 2n ** 70n }, { id: text, key: `key ${text}`, after });
    for (const id of ['job', 'body', 'parents']) await outbox.enqueue('job', {}, { id, after: ['x'] });
    const damage = (id: string, set: string) => query(`UPDATE ${table} SET ${set} WHERE id = '${id}'`);
    await damage('job', 'job = NULL');
    await damage('body', `job = '{"name":"job","tube":"job","pri":1,"ttr":1,"body":"{"}'`);
    await damage('parents', "parents = '{'");
    const unknown = (id: string) => [{ id, reason: 'after', status: 'unknown' }];
    expect((await outbox.blocked()).jobs).toStrictEqual([
      { id: text, name: 'job', args: { text, big: 2n ** 70n }, key: `key ${text}`, waitsFor: unknown(after[0]!) },
      { id: 'job', name: '', args: undefined, waitsFor: unknown('x') },
      { id: 'body', name: 'job', args: undefined, waitsFor: unknown('x') },
      { id: 'parents', name: 'job', args: {}, waitsFor: unknown('unreadable parents') },
    ]);
    expect(await outbox.stats()).toEqual({ ...EMPTY, blocked: 4 });
  });

  it('lists each job once and in order, while the relay moves the rows', async () => {
    const { outbox, caughtUp } = await setUp(engine);
    const ids = range(12).map((n) => `job-${n}`);
    const add = (id: string) => outbox.enqueue('job', {}, { id, after: ['nobody', `parent-of-${id}`], always: true });
    // The ending of a parent sends its child through the planner again.
    const endParent = async (id: string) =>
      outbox.cancel((await outbox.enqueue('job', {}, { id: `parent-of-${id}` })).id);
    const plan = () =>
      outbox
        .start()
        .then(caughtUp)
        .then(caughtUp)
        .then(() => outbox.stop());
    for (const id of ids.slice(0, 8)) await add(id);
    await plan();
    for (const n of [1, 4, 7]) await endParent(ids[n]!);
    await plan();
    for (const id of ids.slice(8)) await add(id);
    const idsOf = (pages: (readonly BlockedJob[])[]) => pages.map((jobs) => jobs.map(({ id }) => id));
    expect(idsOf(await allPages(outbox, 6))).toEqual([ids.slice(0, 6), ids.slice(6)]);

    await outbox.start();
    const untouched = [0, 11, 2, 9, 5].map((n) => ids[n]!);
    expect(idsOf(await allPages(outbox, 3, () => endParent(untouched.pop()!))).flat()).toEqual(ids);
  });
});

describe('outbox.blocked', () => {
  const onSqlite = async () => outboxOn(connectSqlite(), await embeddedServer());
  const sizes = async (outbox: Outbox, limit?: number) => (await allPages(outbox, limit)).map(({ length }) => length);

  it('gives 50 jobs by default, and an empty page where it has found none so far', async () => {
    const { outbox } = await onSqlite();
    for (const n of range(400)) await outbox.enqueue('job', {}, { key: `${n}` });
    for (const n of range(60)) await outbox.enqueue('job', {}, { key: `${n}` });
    expect([await sizes(outbox), await sizes(outbox, 1000)]).toEqual([[0, 0, 50, 10], [60]]);
  });

  it('gives no place on a page to a cancelled job that no relay has seen', async () => {
    const { outbox } = await onSqlite();
    for (const id of 'ab') await outbox.enqueue('job', {}, { id, after: ['nobody'] });
    await outbox.cancel('a');
    expect(await sizes(outbox, 1)).toEqual([1]);
  });

  it('cuts a page short whose jobs have many parents', async () => {
    const { outbox } = await onSqlite();
    for (const n of range(12)) await outbox.enqueue('job', { n }, { after: range(1000).map(String) });
    expect(await sizes(outbox)).toEqual([10, 2]);
  });

  it('leaves out a job that has ended during the call, though another has its key by then', async () => {
    const { outbox, another, query, table } = await onSqlite();
    for (const id of 'ab') await outbox.enqueue('job', {}, { id, key: 'k' });
    const moveOn = async (sql: string) => {
      if (!sql.includes('f.jobkey')) return;
      await outbox.cancel('a');
      await query(`UPDATE ${table} SET state = 'waiting', turn = 0 WHERE id = 'b'`);
    };
    expect((await another({ database: withStep(query, moveOn) }).blocked()).jobs).toEqual([]);
  });

  const unreachable = new Outbox({ database: { dialect: 'sqlite', query: () => fail('reached the database') } });

  it.each([
    [{ limit: 0 }, 'limit'],
    [{ limit: 1001 }, 'limit'],
    [{ limit: '5' }, 'limit'],
    [{ after: 5 }, 'after'],
    [{ after: '-2' }, 'after'],
    [{ after: '9'.repeat(30) }, 'after'],
    [{ cursor: '5' }, 'cursor'],
    [null, 'options'],
  ])('refuses %j', async (query, field) => {
    await expect(unreachable.blocked(query as never)).rejects.toMatchObject({ name: 'InvalidInputError', field });
  });

  it('refuses any cursor that is not a number', async () => {
    const cursors = fc.tuple(fc.nat(), fc.string({ unit: 'binary' })).map((parts) => parts.join(''));
    const check = async (after: string) => {
      await expect(unreachable.blocked({ after })).rejects.toThrow(InvalidInputError);
    };
    await fc.assert(
      fc.asyncProperty(
        cursors.filter((text) => /\D/.test(text)),
        check,
      ),
      { seed: 15 },
    );
  });
});
