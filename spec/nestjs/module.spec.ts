import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Emitter } from 'signalstalk';
import { Admin, Consumer, type LogEntry, PermanentError, Producer, richCodec, type Job } from 'signalstalk/jobs';
import { OnEvent, OnJob, SIGNALSTALK_OPTIONS, SignalstalkModule } from 'signalstalk/nestjs';
import { testQueue } from 'signalstalk/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Wire } from '../support/wire.js';
import { aServer, boot, create, moduleOf, run } from './support.js';

@Injectable()
class Signups {
  constructor(private readonly producer: Producer<{ mail: { to: string } }>) {}

  @OnEvent('signup')
  async welcome(to: string) {
    await this.producer.enqueue('mail', { to });
  }

  @OnJob('mail')
  send({ to }: { to: string }) {
    return `sent to ${to}`;
  }
}

describe('SignalstalkModule', () => {
  it('provides its four classes to a module that does not import it', async () => {
    @Injectable()
    class User {
      constructor(
        readonly producer: Producer,
        readonly consumer: Consumer,
        readonly admin: Admin,
        readonly emitter: Emitter,
      ) {}
    }
    const user = (await boot({ imports: [moduleOf({ providers: [User] })] })).get(User);
    expect(Object.values(user).map((each: object) => each.constructor)).toEqual([Producer, Consumer, Admin, Emitter]);
  });

  it('gives each client its options, with no warning about those of the others', async () => {
    class Failing {
      @OnJob('fail')
      fail() {
        throw new Error('down');
      }
    }
    const [servers, log, at] = [await aServer(), vi.fn(), new Date(0)];
    const options = { servers, log, codec: richCodec, ttr: 600, attempts: 2, backoff: 0, graceMs: Infinity };
    const app = await boot({ providers: [Failing] }, options);
    const { id } = await app.get<Producer>(Producer).enqueue('fail', { at });

    expect(await (await Wire.open(servers)).stats(`stats-job ${id}`)).toMatchObject({ ttr: '600' });
    expect(await run(app)).toEqual(['retrying', 'failed']);
    expect((await app.get(Admin).failed()).jobs).toMatchObject([{ args: { at } }]);
    expect(log.mock.calls).toMatchObject([[{ code: 'JOB_FAILED' }]]);
  });

  it('takes its options from other providers with forRootAsync', async () => {
    const address = await aServer();
    const signalstalk = SignalstalkModule.forRootAsync({
      imports: [moduleOf({ providers: [{ provide: 'address', useValue: address }], exports: ['address'] })],
      inject: ['address'],
      useFactory: (servers: string) => Promise.resolve({ servers, work: false }),
    });
    const app = await (await create({ imports: [signalstalk], providers: [Signups] })).init();
    await app.get<Emitter>(Emitter).emitAsync('signup', 'Ada');
    expect(await (await Wire.open(address)).counts('mail')).toMatchObject({ ready: 1 });
  });

  it('shares nothing between two applications that import the same module', async () => {
    const servers = [await aServer(), await aServer()];
    const signalstalk = SignalstalkModule.forRootAsync({ useFactory: () => ({ servers: servers.pop(), work: false }) });
    const imports = [moduleOf({ imports: [signalstalk], providers: [Signups] })];
    const [first, second] = [await (await create({ imports })).init(), await (await create({ imports })).init()];

    await first.get<Emitter>(Emitter).emitAsync('signup', 'Ada');
    expect(await run(first)).toEqual(['sent to Ada']);
    await first.close();
    await second.get<Emitter>(Emitter).emitAsync('signup', 'Grace');
    expect(await run(second)).toEqual(['sent to Grace']);
  });
});

describe('the log', () => {
  class Failing {
    @OnJob('fail', { attempts: 2, backoff: () => NaN })
    fail(_args: unknown, job: Job) {
      throw job.attempt === 1 ? new Error('busy') : new PermanentError('no \u001b[2J mailbox');
    }
  }

  /** What reaches the application's logger when a backoff is broken and a job fails. */
  async function loggedByNest(options: object) {
    const imports = [SignalstalkModule.forRoot({ servers: await aServer(), work: false, ...options })];
    const app = await (await create({ imports, providers: [Failing] })).init();
    const logger = { log: vi.fn(), warn: vi.fn(), error: vi.fn() };
    app.useLogger(logger);
    onTestFinished(() => app.useLogger(false));
    await app.get<Producer>(Producer).enqueue('fail', {});
    await app.get(Consumer).drain();
    await app.get(Admin).promote({ all: true });
    await app.get(Consumer).drain();
    return { warn: logger.warn.mock.calls, error: logger.error.mock.calls };
  }

  it("is Nest's Logger, with levels and a stack that cannot steer a terminal", async () => {
    expect(await loggedByNest({})).toEqual({
      warn: [[expect.stringContaining('backoff returned NaN'), 'Signalstalk']],
      error: [[expect.stringContaining('in fail failed'), expect.stringMatching(/no \\u001b.*\n +at /), 'Signalstalk']],
    });
  });

  it('is the log or the logger of the options, if there is one', async () => {
    const [log, error] = [vi.fn<(entry: LogEntry) => void>(), vi.fn()];
    for (const options of [{ log }, { logger: { error } }]) {
      expect(await loggedByNest(options)).toEqual({ warn: [], error: [] });
    }
    expect(log.mock.calls.map(([{ code }]) => code)).toEqual(['BACKOFF_FAILED', 'JOB_FAILED']);
    expect(error).toHaveBeenCalledTimes(2);
  });
});

describe('a testing module', () => {
  /** An application whose own options would fail its start. */
  const builder = () =>
    Test.createTestingModule({ imports: [SignalstalkModule.forRoot({ concurrency: 0 })], providers: [Signups] });

  async function onTestQueue() {
    const queue = await testQueue();
    onTestFinished(() => queue.close());
    const options = { servers: queue.servers, work: false };
    return { queue, testing: builder().overrideProvider(SIGNALSTALK_OPTIONS).useValue(options) };
  }

  it('runs its jobs on a test queue', async () => {
    const { queue, testing } = await onTestQueue();
    const app = await (await testing.compile()).init();
    await app.get<Emitter>(Emitter).emitAsync('signup', 'Ada');

    expect(await queue.jobs()).toMatchObject([{ name: 'mail', args: { to: 'Ada' } }]);
    expect(await queue.run(app.get(Consumer))).toMatchObject([{ result: 'sent to Ada' }]);
    await app.close();
  });

  it('registers once if both it and its HTTP application are initialised', async () => {
    const { queue, testing } = await onTestQueue();
    const app = await (await (await testing.compile()).init()).createNestApplication().init();
    await app.get<Emitter>(Emitter).emitAsync('signup', 'Ada');
    expect(await queue.jobs()).toHaveLength(1);
    await app.close();
  });

  it('may replace the producer, and does not close the replacement', async () => {
    const { testing } = await onTestQueue();
    const producer = { enqueue: vi.fn(), close: vi.fn() };
    const app = await (await testing.overrideProvider(Producer).useValue(producer).compile()).init();
    await app.get<Emitter>(Emitter).emitAsync('signup', 'Ada');
    await app.close();

    expect(producer.enqueue).toHaveBeenCalledWith('mail', { to: 'Ada' });
    expect(producer.close).not.toHaveBeenCalled();
  });
});
