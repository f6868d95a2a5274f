import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test, type TestContext } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { PrismaLibSql } from '@prisma/adapter-libsql';
import { PrismaMariaDb } from '@prisma/adapter-mariadb';
import { PrismaPg } from '@prisma/adapter-pg';
import { lastValueFrom, of } from 'rxjs';
import { startServer } from 'signalstalk/embedded';
import { Consumer, enqueueTo } from 'signalstalk/jobs';
import { type Database, Outbox, type Transaction } from 'signalstalk/outbox';
import { PrismaClient as MysqlClient } from './generated/mysql/client.js';
import { type Prisma, PrismaClient as PgClient } from './generated/postgresql/client.js';
import { PrismaClient as SqliteClient } from './generated/sqlite/client.js';

/** Only for the compiler. */
export function types(prisma: PgClient, transaction: Prisma.TransactionClient) {
  const extended = prisma.$extends({});
  const outbox = new Outbox({ database: prisma });
  new Outbox({ database: extended });
  void outbox.enqueue('job', {}, { transaction });
  void extended.$transaction((transaction) => outbox.enqueue('job', {}, { transaction }));
  // @ts-expect-error -- a transaction
  new Outbox({ database: transaction });
  // @ts-expect-error -- it is a pool
  void outbox.enqueue('job', {}, { transaction: prisma });
  // @ts-expect-error -- it is a pool
  void outbox.enqueue('job', {}, { transaction: extended });
}

type Client = Database & {
  $transaction(work: (transaction: Transaction) => Promise<unknown>): Promise<unknown>;
  $disconnect(): Promise<void>;
};

const options = { transactionOptions: { maxWait: 60_000, timeout: 60_000 } };
const unique = () => `outbox_${randomBytes(6).toString('hex')}`;
const onMysql = (url: string) => new MysqlClient({ ...options, adapter: new PrismaMariaDb(url) });
const engines = {
  SQLite: [
    'file:',
    (url: string) => new SqliteClient({ ...options, adapter: new PrismaLibSql({ url: url + unique() }) }),
  ],
  PostgreSQL: [
    process.env.SPEC_POSTGRES_URL,
    (url: string) => new PgClient({ ...options, adapter: new PrismaPg(url) }),
  ],
  MariaDB: [process.env.SPEC_MARIADB_URL, onMysql],
  MySQL: [process.env.SPEC_MYSQL_URL, onMysql],
} as const;

async function setUp(t: TestContext, database: Client) {
  const server = await startServer();
  const logged: string[] = [];
  const shared = { servers: server.address, logger: { error: (message: string) => void logged.push(message) } };
  const table = unique();
  const another = (on: Database = database) => new Outbox({ ...shared, database: on, table });
  const [outbox, consumer] = [another(), new Consumer({ ...shared, attempts: 1 })];
  t.after(async () => {
    await Promise.all([outbox.stop(), consumer.stop()]);
    await Promise.all([server.close(), database.$disconnect()]);
  });
  const reaches = async (id: string, status: string) => {
    while ((await outbox.get(id))?.status !== status) await sleep(20, undefined, { signal: t.signal });
  };
  return { outbox, another, consumer, reaches, logged };
}

async function wholeOutbox(t: TestContext, prisma: Client) {
  const { outbox, another, consumer, reaches, logged } = await setUp(t, prisma);
  await assert.rejects(outbox.enqueue('job', { card: 'secret' }), (error: Error) => {
    assert.match(error.message, /Call outbox.migrate\(\) first/);
    return !inspect(error, { depth: null }).includes('secret');
  });
  await Promise.all([1, 2, 3, 4].map(() => another().migrate()));
  await outbox.migrate();

  const ran: unknown[] = [];
  consumer.job('job', (args) => {
    const { n } = args as { n: string };
    if (ran.push(n) === 1) throw new Error('on purpose');
    return n;
  });
  await Promise.all([outbox.start(), consumer.start()]);
  await outbox.enqueue('job', { n: 'flaky' }, { id: 'flaky' });
  await reaches('flaky', 'failed');
  assert.deepEqual([await outbox.retry('flaky'), await outbox.retry('flaky')], [true, false]);
  await reaches('flaky', 'completed');
  logged.length = 0;

  const rolledBack = prisma.$transaction(async (transaction) => {
    await outbox.enqueue('job', { n: 'rolled back' }, { transaction });
    // Time for a relay to find the row, if it could.
    await sleep(300);
    throw new Error('declined');
  });
  await assert.rejects(rolledBack, /declined/);

  // Prisma guesses the types of some values from their text.
  const [text, date] = [`'"\\ ? $1 $$ :name \0 😀`, '2030-01-02T03:04:05.000Z'];
  let ended: Transaction | undefined;
  await prisma.$transaction(async (transaction) => {
    ended = transaction;
    const first = await outbox.enqueue('job', { n: text }, { transaction, id: text, key: date });
    const second = await outbox.enqueue('job', {}, { transaction, id: text });
    assert.deepEqual([first.duplicate, second.duplicate], [false, true]);
    await outbox.enqueue('job', { n: 'second' }, { transaction, id: date, key: date });
    await outbox.enqueue('job', { n: 'child' }, { transaction, id: '007', after: [text, date] });
    await outbox.enqueue('other', {}, { transaction, id: 'unwanted' });
    assert.throws(() => new Outbox({ database: transaction as never }), /database is a transaction/);
  });
  await Promise.all([reaches('007', 'completed'), reaches('unwanted', 'sent')]);
  assert.equal((await outbox.get(text))?.result, text);

  await outbox.enqueue('job', {}, { id: '2031-01-02T03:04:05Z', after: ['unwanted'] });
  assert.deepEqual(
    (await outbox.blocked()).jobs.map(({ id, waitsFor }) => [id, waitsFor]),
    [['2031-01-02T03:04:05Z', [{ id: 'unwanted', reason: 'after', status: 'sent' }]]],
  );
  assert.deepEqual(await outbox.stats(), {
    waiting: 0,
    delayed: 0,
    blocked: 1,
    sent: 1,
    waitSeconds: 0,
    relaying: true,
  });
  assert.equal(await outbox.cancel('unwanted'), true);

  await assert.rejects(outbox.enqueue('job', {}, { transaction: prisma as never }), /transaction is a pool/);
  await assert.rejects(outbox.enqueue('job', {}, { transaction: ended, id: 'late' }), /Transaction API error/);
  assert.equal(await outbox.get('late'), undefined);
  assert.deepEqual([ran, logged], [['flaky', 'flaky', text, 'second', 'child'], []]);
}

void test('Prisma on libsql commits a write that first found the file locked', { timeout: 100_000 }, async (t) => {
  const url = `file:${unique()}`;
  const open = () => new SqliteClient({ ...options, adapter: new PrismaLibSql({ url }) });
  const [mine, theirs] = [open(), open()];
  let resolve = () => {};
  const refused = new Promise<void>((given) => (resolve = given));
  const watched = mine.$extends({
    query: {
      $executeRawUnsafe: ({ args, query }) =>
        query(args).catch((error: unknown) => (String(error).includes('locked') && resolve(), Promise.reject(error))),
    },
  });
  const { outbox, another } = await setUp(t, watched);
  const other = another(theirs);
  t.after(() => other.stop());
  await outbox.migrate();
  let waiting: Promise<unknown> | undefined;
  await theirs.$transaction(async (transaction) => {
    await other.enqueue('job', {}, { transaction, delay: 60 });
    waiting = outbox.enqueue('job', {}, { id: 'a' });
    await refused;
  });
  await waiting;
  assert.equal((await other.get('a'))?.status, 'waiting');
});

for (const [name, [url = '', open]] of Object.entries(engines)) {
  // In CI, a server that is missing fails the test.
  const settings = { skip: !url && !process.env.CI, timeout: 100_000 };
  const connect = () => (assert.ok(url, `${name} is not running.`), open(url) as PgClient);
  void test(`Prisma on ${name}`, settings, (t) => wholeOutbox(t, connect()));
  void test(`an extended Prisma on ${name}`, settings, (t) => wholeOutbox(t, connect().$extends({})));
  if (name === 'SQLite') continue;

  void test(`a stream retries a deadlock on ${name}, but not an error that would come again`, settings, async (t) => {
    const prisma = connect();
    const raise = (state: string, errno: number) =>
      name === 'PostgreSQL'
        ? `DO $$ BEGIN RAISE 'raised' USING ERRCODE = '${state}'; END $$`
        : `SIGNAL SQLSTATE '${state}' SET MYSQL_ERRNO = ${errno}, MESSAGE_TEXT = 'raised'`;
    const errors: unknown[] = [];
    const failing = prisma.$extends({
      query: {
        $executeRawUnsafe: ({ args, query }) => (errors.length > 0 ? Promise.reject(errors.pop()) : query(args)),
      },
    });
    const { outbox } = await setUp(t, failing);
    await outbox.migrate();
    const enqueueAfter = async (state: string, errno: number) => {
      const text =
        name === 'PostgreSQL'
          ? prisma
          : new MysqlClient({ adapter: new PrismaMariaDb(url, { useTextProtocol: true }) });
      await text.$executeRawUnsafe(raise(state, errno)).catch((error: unknown) => errors.push(error));
      if (text !== prisma) await text.$disconnect();
      assert.match(String(errors[0]), /raised/);
      return lastValueFrom(of({}).pipe(enqueueTo(outbox, 'job', { delay: 60 })));
    };
    assert.equal((await enqueueAfter('40001', 1213)).duplicate, false);
    await assert.rejects(enqueueAfter('42000', 1142), /raised/);
    await assert.rejects(enqueueAfter('22001', 1406), /raised/);
  });
}
