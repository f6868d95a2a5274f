import { randomBytes } from 'node:crypto';
import { type CustomDatabase, Outbox, type OutboxOptions, type OutboxStatus } from 'signalstalk/outbox';
import { expect, onTestFinished } from 'vitest';
import { deadServer } from '../../jobs/faults/support.js';
import { clientsOf, embeddedServer } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import type { Connected, Engine } from './engines.js';

export const newTableName = () => `outbox_${randomBytes(6).toString('hex')}`;

/** A migrated table of its own, with the clients of `servers`. No relay is started. */
export async function outboxOn(connected: Connected, ...servers: { address: string }[]) {
  const clients = clientsOf(...servers);
  const table = newTableName();
  const another = (options?: Partial<OutboxOptions>) => {
    const outbox = new Outbox({ ...clients.options, database: connected.database, table, ...options });
    onTestFinished(() => outbox.stop());
    return outbox;
  };
  const outbox = another();
  await outbox.migrate();
  const statusOf = async (id: string) => (await outbox.get(id))?.status;
  const ran: unknown[] = [];

  return {
    ...clients,
    consumer: clients.consumer.bind(clients),
    producer: clients.producer.bind(clients),
    admin: clients.admin.bind(clients),
    ...connected,
    table,
    outbox,
    another,
    /** A writer that cannot reach beanstalkd, and so puts no hint among the reports. */
    muteWriter: async () => another({ servers: (await deadServer()).address }),
    statusOf,
    /** The `n` of each job that `work` has started. */
    ran,
    reaches: (id: string, status: OutboxStatus | undefined) => expect.poll(() => statusOf(id)).toBe(status),
    /** Starts a worker for the name "job". */
    work: async (handler: (n: unknown, attempt: number) => unknown = () => undefined, attempts = 1) => {
      const consumer = clients.consumer({ concurrency: 8, attempts, backoff: 0 });
      consumer.job('job', (args, job) => {
        const { n } = args as { n: unknown };
        ran.push(n);
        return handler(n, job.attempt);
      });
      await consumer.start();
      return consumer;
    },
    /** Resolves once the relay has planned and sent all that it can of what is committed now. */
    caughtUp: async () => {
      const { id } = await outbox.enqueue('marker', {}, { key: newTableName() });
      await expect.poll(() => statusOf(id)).toBe('sent');
    },
    reportTube: async () =>
      `signalstalk.outbox.${String((await connected.query(`SELECT instance FROM ${table} WHERE seq = -1`))[0]?.instance)}`,
    /** Counts the table's rows, less the control row. */
    count: async (where = '1 = 1') =>
      Number((await connected.query(`SELECT COUNT(*) AS n FROM ${table} WHERE seq > 0 AND ${where}`))[0]?.n),
  };
}

/** `outboxOn` with a new server: real beanstalkd beside a database server, and else the embedded one. */
export async function setUp(engine: Engine) {
  const connected = await engine.connect();
  return outboxOn(connected, await (engine.url ? serverProcess() : embeddedServer()));
}

/** The options of a poll for hundreds of jobs. It looks seldom, since it shares the database with the relay. */
export const MANY_JOBS = { timeout: 90_000, interval: 100 };

export const anyDate: unknown = expect.any(Date);

export const range = (length: number) => Array.from({ length }, (_, n) => n);

export function fail(message = 'on purpose'): never {
  throw new Error(message);
}

/** A SQLite database that awaits `step` ahead of each statement. */
export const withStep = (query: Connected['query'], step: (sql: string) => unknown): CustomDatabase => ({
  dialect: 'sqlite',
  query: async (sql, values) => (await step(sql), query(sql, values)),
});
