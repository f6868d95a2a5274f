import type { Pool as MysqlPool, PoolConnection } from 'mysql2/promise';
import type { Client, Pool, PoolClient } from 'pg';
import { type Observable, of } from 'rxjs';
import type { Sequelize, Transaction as SequelizeTransaction } from 'sequelize';
import { enqueueTo, type Producer } from 'signalstalk/jobs';
import { type Database, Outbox, type OutboxBacklog, type OutboxReceipt, type Transaction } from 'signalstalk/outbox';
import type { Lifecycle } from 'signalstalk/typeorm';
import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import { expectTypeOf, test } from 'vitest';

type Jobs = { mail: { id: number }; sum: number[]; tidy: undefined };
declare const pool: Pool;
declare const producer: Producer<Jobs>;
declare const users: Lifecycle<{ id: number; email: string }>;
const outbox = new Outbox<Jobs, { sum: number }>({ database: pool });

test("takes each library's own objects", () => {
  expectTypeOf<Pool | MysqlPool | Sequelize | DataSource>().toExtend<Database>();
  expectTypeOf<Client | PoolClient | PoolConnection | SequelizeTransaction>().toExtend<Transaction>();
  expectTypeOf<EntityManager | QueryRunner>().toExtend<Transaction>();
  expectTypeOf<string>().not.toExtend<Database>();
  expectTypeOf<Client>().not.toExtend<Database>();
  new Outbox({ database: { dialect: 'sqlite', query: (sql, values) => [sql.length, values.length] } });
  void outbox.enqueue('tidy', undefined, { transaction: (sql, values) => pool.query(sql, values) });
});

test('checks names, arguments and results', async () => {
  expectTypeOf(outbox.enqueue('tidy')).toEqualTypeOf<Promise<OutboxReceipt>>();
  // @ts-expect-error -- no such job
  void outbox.enqueue('other');
  // @ts-expect-error -- wrong arguments
  void outbox.enqueue('mail', { id: 'one' });
  const job = await outbox.get('a');
  if (job?.name === 'sum')
    expectTypeOf([job.args, job.result] as const).toEqualTypeOf<readonly [number[], number | undefined]>();
  if (job?.name === 'mail') expectTypeOf(job.result).toBeUnknown();
});

test("checks a schedule's name and arguments", () => {
  void outbox.schedule('tidy', '@daily');
  void outbox.schedule('mail', '@daily', { id: 'mail:1', args: { id: 1 }, tenant: '1' });
  // @ts-expect-error -- missing arguments
  void outbox.schedule('mail', '@daily', { id: 'mail:1' });
  // @ts-expect-error -- the arguments of another job
  void outbox.schedule('mail', '@daily', { args: [1] });
});

test('has a backlog, whatever its jobs', () => {
  expectTypeOf(outbox).toExtend<OutboxBacklog>();
});

test('types lifecycle.enqueue by its outbox', () => {
  users.enqueue('create', outbox, 'mail', (user) => ({ id: user.id }), { key: 'k' });
  users.enqueue(
    'create',
    outbox,
    'mail',
    ({ id }) => Promise.resolve({ id }),
    (user) => ({ id: user.email }),
  );
  // @ts-expect-error -- wrong arguments
  users.enqueue('create', outbox, 'mail', (user) => ({ id: user.email }));
  // @ts-expect-error -- no such job
  users.enqueue('create', outbox, 'other', () => ({}));
  // @ts-expect-error -- no such option
  users.enqueue('create', outbox, 'mail', ({ id }) => ({ id }), { transaction: pool });
  // @ts-expect-error -- not an outbox
  users.enqueue('create', producer, 'mail', ({ id }) => ({ id }));
});

test('types enqueueTo by its outbox', () => {
  const receipts = of({ id: 1 }).pipe(enqueueTo(outbox, 'mail', { key: 'k', retry: { count: 1 } }));
  expectTypeOf(receipts).toEqualTypeOf<Observable<OutboxReceipt>>();
  // @ts-expect-error -- wrong arguments
  of('text').pipe(enqueueTo(outbox, 'mail'));
  // @ts-expect-error -- a producer has no keys
  enqueueTo(producer, 'mail', { key: 'k' });
});
