import { readFileSync } from 'node:fs';
import { runInNewContext } from 'node:vm';
import { pino } from 'pino';
import { firstValueFrom, mergeMap, Observable } from 'rxjs';
import { type ClientOptions, type LogEntry, reserves } from 'signalstalk/jobs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { LOG_LEVELS } from '../../src/common/log-entry.js';
import { connectSqlite } from '../outbox/support/engines.js';
import { outboxOn, withStep } from '../outbox/support/setup.js';
import { clientsOf, embeddedServer, outcomesOf } from '../support/queues.js';
import { deadServer } from './faults/support.js';
import { controlOf } from '../../src/jobs/worker/consumer.js';

const page = (path: string) => readFileSync(new URL(`../../docs/${path}.md`, import.meta.url), 'utf8');
const boom = new Error('boom');
const noop = () => undefined;
const fail = (): never => {
  throw boom;
};

function collector() {
  const entries: LogEntry[] = [];
  return { entries, log: (entry: LogEntry) => void entries.push(entry), codes: () => entries.map(({ code }) => code) };
}

async function withOneJob() {
  const server = await embeddedServer();
  const clients = clientsOf(server);
  await clients.producer().enqueue('a', { password: 'secret' }, { tube: 't' });
  const job = { id: 1, server: server.address, tube: 't', name: 'a', attempt: 1 };
  const consumer = (options: ClientOptions, handler: () => unknown = fail) =>
    clients.consumer({ attempts: 1, ...options }).job('a', handler, { tube: 't' });
  return { clients, job, consumer };
}

describe('the log option', () => {
  it('gets a failed job with its fields but not its arguments, in place of the logger', async () => {
    const { clients, job, consumer } = await withOneJob();
    const { entries, log } = collector();
    await consumer({ log }).drain();
    const message = `Job 1@${job.server} in t failed. boom`;
    expect(entries).toStrictEqual([
      { level: 'error', code: 'JOB_FAILED', message, server: job.server, job, error: boom },
    ]);
    expect(clients.logged).toEqual([]);
  });

  it("reaches pino by the docs' line, with the error's stack", async () => {
    const { job, consumer } = await withOneJob();
    const lines: unknown[] = [];
    const logger = pino({}, { write: (line) => lines.push(JSON.parse(line)) });
    const log = runInNewContext(/^ {2}log: (.*),$/m.exec(page('operating/observability'))![1]!, {
      logger,
    }) as ClientOptions['log'];
    await consumer({ log }).drain();
    const msg = `Job 1@${job.server} in t failed. boom`;
    expect(lines).toMatchObject([
      { level: 50, code: 'JOB_FAILED', msg, server: job.server, job, err: { stack: boom.stack } },
    ]);
  });

  it('has each of its codes in the docs, with its level', () => {
    const rows = [...page('reference/errors').matchAll(/^\| `([A-Z_]+)` +\| (\w+) /gm)].map(([, code, level]) => [
      code,
      level,
    ]);
    expect(rows).toEqual(Object.entries(LOG_LEVELS));
  });

  it("names the job and the error when the program's own functions throw", async () => {
    const { clients, job } = await withOneJob();
    const { entries, log } = collector();
    const failing = new Observable((subscriber) => {
      subscriber.next(1);
      return fail;
    });
    const consumer = clients.consumer({ log, backoff: fail }).job('a', fail, { tube: 't' }).error(fail);
    consumer.outcomes.connect(fail);
    await consumer.drain();
    const codes = ['BACKOFF_FAILED', 'ERROR_HOOK_THREW', 'OUTCOME_SLOT_THREW'];
    expect(entries.slice(0, 3)).toMatchObject(codes.map((code) => ({ code, job, error: boom })));

    await clients.producer().enqueue('b');
    const stopped = clients.consumer({ log }).job('b', () => {
      setImmediate(() => void stopped.stop({ graceMs: 0 }));
      return failing;
    });
    await stopped.drain();
    expect(entries.at(-1)).toMatchObject({ code: 'TEARDOWN_THREW', job: { name: 'b' } });
  });

  it('hears of a job that reserves() cannot read', async () => {
    const clients = clientsOf(await embeddedServer());
    const { entries, log } = collector();
    await clients.producer({ codec: { encode: () => 'junk', decode: fail } }).enqueue('a');
    await clients.producer().enqueue('a');
    await firstValueFrom(reserves({ ...clients.options, log, tubes: ['a'] }).pipe(mergeMap((job) => job.delete())));
    expect(entries).toMatchObject([
      { code: 'JOB_FAILED', job: { id: 1 }, error: { name: 'UnreadableJobError', code: 'UNREADABLE_JOB' } },
    ]);
  });

  it('hears of an outage and of its end, while a logger hears only of the outage', async () => {
    const { address } = await deadServer();
    const clients = clientsOf({ address });
    const { entries, log, codes } = collector();
    const producers = [clients.producer({ log }), clients.producer()];
    const consumers = [clients.consumer({ log }), clients.consumer()];
    for (const producer of producers) await producer.tryEnqueue('x');
    await Promise.all(consumers.map((each, n) => each.job(`a${n}`, noop).schedule('y', '0 0 1 1 *').start()));
    const outages = ['ENQUEUE_INTERRUPTED', 'RESERVE_INTERRUPTED', 'SCHEDULE_INTERRUPTED'];
    expect(codes().sort()).toEqual(outages);
    const error = { name: 'ConnectionError' };
    expect(entries).toMatchObject(outages.map(() => ({ server: address, error })));

    await embeddedServer({ port: Number(address.split(':')[1]) } as object);
    const outcomes = consumers.map(outcomesOf);
    for (const [n, producer] of [...producers.entries(), ...producers.entries()]) await producer.enqueue(`a${n}`);
    await expect.poll(() => outcomes.flat()).toHaveLength(4);
    await expect
      .poll(() => codes().slice(3).sort())
      .toEqual(['ENQUEUE_RESUMED', 'RESERVE_RESUMED', 'SCHEDULE_RESUMED']);
    expect(entries.slice(3)).toMatchObject(outages.map(() => ({ level: 'info', server: address })));
    const lines = entries.slice(0, 3).map(({ message }) => `signalstalk: ${message}`);
    expect(clients.logged.sort()).toEqual(lines.sort());
  });

  it("hears of an outbox's outage, of a job that it cannot send, and of a result that it cannot keep", async () => {
    const server = await embeddedServer({ maxJobSize: 1000 });
    const { outbox, another, query, consumer, reaches } = await outboxOn(connectSqlite(), server);
    const { entries, log, codes } = collector();
    let isDown = true;
    await another({ log, database: withStep(query, () => isDown && fail()) }).start();
    isDown = false;
    await expect.poll(codes).toContain('RELAY_RESUMED');
    await reaches((await outbox.enqueue('a', 'x'.repeat(1000))).id, 'failed');
    await consumer({ log })
      .job('a', () => 'x'.repeat(1000))
      .start();
    await reaches((await outbox.enqueue('a')).id, 'completed');
    const error = { code: 'JOB_TOO_BIG' };
    expect(entries).toMatchObject([
      { code: 'RELAY_INTERRUPTED', error: boom },
      { code: 'RELAY_RESUMED' },
      { code: 'OUTBOX_JOB_REFUSED', server: server.address, error },
      { code: 'OUTBOX_RESULT_DROPPED', server: server.address, job: { tube: 'a', name: 'a', attempt: 1 }, error },
    ]);
  });

  it('gets one short line, whatever a job throws', async () => {
    const { consumer } = await withOneJob();
    const { entries, log } = collector();
    await consumer({ log }, () => Promise.reject(new Error('\n\u001b[2J'.repeat(5000)))).drain();
    expect(entries[0]!.message).toMatch(/^[ -~]{1900,2000}…$/);
  });

  it.each([fail, () => Promise.reject(boom)])('changes nothing by throwing or rejecting', async (broken) => {
    const { clients, consumer } = await withOneJob();
    const log = vi.fn<() => unknown>(broken);
    await consumer({ log }).drain();
    expect(log).toHaveBeenCalledTimes(1);
    expect((await clients.admin().failed()).jobs).toHaveLength(1);
  });

  it.each([true, null, console])('is refused if it is no function', async (log) => {
    const clients = clientsOf(await embeddedServer());
    expect(() => clients.consumer({ log } as never)).toThrow('log must be a function');
  });

  it.each<[string, (other: ReturnType<typeof collector>) => object, string[], number]>([
    ['a log', ({ log }) => ({ log }), [], 1],
    ['a logger', ({ log }) => ({ logger: { error: log } }), [], 1],
    ['an undefined log', () => ({ log: undefined }), ['JOB_FAILED'], 0],
  ])('with %s among the overrides of a run', async (_title, overrides, ownCodes, others) => {
    const { consumer } = await withOneJob();
    const [own, other] = [collector(), collector()];
    await consumer({ log: own.log }).drain(overrides(other));
    expect([own.codes(), other.entries.length]).toEqual([ownCodes, others]);
  });

  it('hears of a failed job that the command prints too, which the console does not', async () => {
    const error = vi.spyOn(console, 'error').mockImplementation(noop);
    onTestFinished(() => error.mockRestore());
    const { log, codes } = collector();
    for (const options of [{ log }, {}]) {
      const printed = (await withOneJob()).consumer({ logger: undefined, ...options });
      controlOf(printed)!.isRunByCommand = true;
      await printed.drain();
    }
    expect([codes(), error.mock.calls]).toEqual([['JOB_FAILED'], []]);
  });
});
