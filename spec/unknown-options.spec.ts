import { firstValueFrom, mergeMap, of } from 'rxjs';
import { createDashboard } from 'signalstalk/dashboard';
import { enqueueTo, type Job, reserves, runBatch, runJob } from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';
import { describe, expect, it } from 'vitest';
import { clientsOf, embeddedServer } from './support/queues.js';

type Clients = ReturnType<typeof clientsOf>;

const noop = () => undefined;

async function withJob(clients: Clients, use: (job: Job) => Promise<unknown>) {
  await clients.producer().enqueue('a');
  await firstValueFrom(reserves({ ...clients.options, tubes: ['a'] }).pipe(mergeMap(use)));
}

describe('an unknown option', () => {
  it.each<[string, string, (clients: Clients, options: never) => unknown]>([
    ['delayMs', 'delay, in seconds', (clients, options) => clients.producer().enqueue('a', {}, options)],
    ['tttr', 'ttr', (clients, options) => clients.producer().tryEnqueue('a', {}, options)],
    ['timeout', 'withinMs', (clients, options) => firstValueFrom(clients.producer().request('a', {}, options))],
    [
      'retries',
      'attempts',
      (clients, options) => firstValueFrom(of(1).pipe(enqueueTo(clients.producer(), 'a', options))),
    ],
    ['timeoutms', 'timeoutMs', (clients, options) => clients.producer(options)],
    ['concurency', 'concurrency', (clients, options) => clients.consumer(options)],
    ['stalls', 'maxStalls', (clients, options) => clients.consumer().job('a', noop).drain(options)],
    ['shema', 'schema', (clients, options) => clients.consumer().job('a', noop, options)],
    ['grace', 'graceMs', (clients, options) => clients.consumer().stop(options)],
    [
      'ratelimit',
      'rateLimit',
      (clients, options: object) => reserves({ ...clients.options, tubes: ['a'], ...options }),
    ],
    ['per', 'perMs', (clients, options: object) => clients.consumer({ rateLimit: { max: 1, perMs: 1, ...options } })],
    [
      'backoffMs',
      'backoff, in seconds',
      (c, options) => withJob(c, (job) => firstValueFrom(runJob(job, noop, options))),
    ],
    ['attempt', 'attempts', (c, options) => withJob(c, (job) => firstValueFrom(runBatch([job], noop, options)))],
    ['priority', 'pri', (clients, options) => withJob(clients, (job) => job.release(options))],
    ['loger', 'logger', (clients, options) => clients.admin(options)],
    ['tubes', 'tube', (clients, options) => clients.admin().failed(options)],
    [
      'readonly',
      'readOnly',
      (clients, options: object) => createDashboard(clients.admin(), { open: true, ...options }),
    ],
    ['maxSize', 'maxJobSize', (_clients, options) => embeddedServer(options)],
    ['codecs', 'codec', (_clients, options) => testQueue(options)],
    ['tz', 'timeZone', (clients, options) => clients.consumer().schedule('a', '@daily', options)],
  ])('such as %s is refused, with %s in its place', async (key, nearest, use) => {
    const clients = clientsOf(await embeddedServer());
    await expect(Promise.resolve().then(() => use(clients, { [key]: 1 } as never))).rejects.toMatchObject({
      code: 'INVALID_INPUT',
      field: key,
      message: expect.stringContaining(`has no option "${key}". Use ${nearest}.`) as unknown,
    });
  });

  it('is refused with the whole list if no option is near, and without its value', async () => {
    const clients = clientsOf(await embeddedServer());
    expect(() => clients.admin({ password: 'hunter2' } as never)).toThrow(
      /^Admin has no option "password". It takes servers, tls, codec, logger, log, timeoutMs.$/,
    );
    await expect(clients.producer().enqueue('a', {}, { transaction: {} } as never)).rejects.toThrow(
      'enqueue has no option "transaction". It takes pri, delay, ttr, tube, at, attempts, backoff.',
    );
    expect((await (await clients.wire()).stats())?.['total-jobs']).toBe('0');
  });

  it("is refused among a job's options even if a client has it", async () => {
    const producer = clientsOf(await embeddedServer()).producer();
    await expect(producer.enqueue('a', {}, { concurrency: 2 } as never)).rejects.toThrow('no option "concurrency"');
  });

  it('is not one that is undefined, or that another class takes from the same settings', async () => {
    const clients = clientsOf(await embeddedServer());
    const settings = { concurrency: 2, attempts: 3, ttr: 9, timeoutMs: 900, unset: undefined };
    expect(() => [clients.producer(settings), clients.consumer(settings), clients.admin(settings)]).not.toThrow();
  });

  it('is cut short in the message', async () => {
    const producer = clientsOf(await embeddedServer()).producer();
    const error = await producer
      .enqueue('a', {}, { ['x'.repeat(500_000)]: 1 })
      .catch((thrown: unknown) => thrown as Error);
    expect(error).toMatchObject({ message: expect.stringMatching(/^enqueue has no option "x{79}…/) as unknown });
  });
});
