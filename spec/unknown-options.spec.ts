import { firstValueFrom, mergeMap, of } from 'rxjs';
import { Emitter } from 'signalstalk';
import { createDashboard } from 'signalstalk/dashboard';
import { enqueueTo, type Job, reserves, runBatch, runJob } from 'signalstalk/jobs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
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
    ['timeToRun', 'ttr', (clients, options) => clients.producer().tryEnqueue('a', {}, options)],
    ['arguments', 'args', (clients, options: object) => clients.producer().enqueueAll([{ name: 'a', ...options }])],
    ['retries', 'retry', (clients, options) => firstValueFrom(of(1).pipe(enqueueTo(clients.producer(), 'a', options)))],
    ['timeoutms', 'timeoutMs', (clients, options) => clients.producer(options)],
    ['concurency', 'concurrency', (clients, options) => clients.consumer(options)],
    ['stalls', 'maxStalls', (clients, options) => clients.consumer().job('a', noop).drain(options)],
    ['shema', 'schema', (clients, options) => clients.consumer().job('a', noop, options)],
    ['graceSeconds', 'graceMs', (clients, options) => clients.consumer().stop(options)],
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
  ])('such as %s is logged once, with %s as the nearest', async (key, nearest, use) => {
    const clients = clientsOf(await embeddedServer());
    for (let round = 0; round < 2; round++) await use(clients, { [key]: 1 } as never);
    expect(clients.logged).toEqual([expect.stringContaining(`"${key}", and ignores it. The nearest is ${nearest}.`)]);
  });

  it.each<[string, string, (clients: Clients, options: never) => unknown]>([
    [
      'readonly',
      'The nearest is readOnly',
      (clients, options: object) => createDashboard(clients.admin(), { open: true, ...options }),
    ],
    ['maxSize', 'The nearest is maxJobSize', (_clients, options) => embeddedServer(options)],
    ['onec', 'Use once, signal or onError', (_clients, options) => new Emitter().on('a', noop, options)],
  ])('such as %s goes to the console where there is no logger', async (key, hint, use) => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(noop);
    onTestFinished(() => warn.mockRestore());
    await use(clientsOf(await embeddedServer()), { [key]: 1 } as never);
    expect(warn.mock.calls).toEqual([[expect.stringMatching(`"${key}".*${hint}`)]]);
  });

  it('is not one that is undefined, or that another class takes from the same settings', async () => {
    const clients = clientsOf(await embeddedServer());
    const settings = { concurrency: 2, attempts: 3, ttr: 9, timeoutMs: 900, unset: undefined };
    clients.producer(settings);
    clients.consumer(settings);
    clients.admin(settings);
    expect(clients.logged).toEqual([]);
  });

  it('cannot flood the log', async () => {
    const clients = clientsOf(await embeddedServer());
    const jobs = Array.from({ length: 1000 }, (_, n) => ({ name: 'a', [`${n}${'x'.repeat(5000)}`]: 1 }));
    await clients.producer().enqueueAll(jobs);
    expect(clients.logged).toHaveLength(100);
    expect(clients.logged.join('').length).toBeLessThan(20_000);
  });
});
