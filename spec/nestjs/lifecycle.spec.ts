import { type DynamicModule, Injectable, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Emitter } from 'signalstalk';
import { Admin, Consumer, type Job, Producer, ShutdownError, StateError } from 'signalstalk/jobs';
import { OnEvent, OnJob, OnSchedule, SignalstalkModule } from 'signalstalk/nestjs';
import { describe, expect, it, vi } from 'vitest';
import { gate, nextOutcomes } from '../support/queues.js';
import { Wire } from '../support/wire.js';
import { aServer, boot, create, moduleOf, QUIET } from './support.js';

type Arrange = (signalstalk: DynamicModule, providers: NonNullable<ModuleMetadata['providers']>) => ModuleMetadata;

const global = (metadata: ModuleMetadata): DynamicModule => ({ module: moduleOf(metadata), global: true });

/** The places where an application may keep some providers, such as its database. */
const places = Object.entries<Arrange>({
  'the root module': (ours, providers) => ({ imports: [ours], providers }),
  'an earlier module': (ours, providers) => ({ imports: [moduleOf({ providers }), ours] }),
  'a later module': (ours, providers) => ({ imports: [ours, moduleOf({ providers })] }),
  'an earlier global module': (ours, providers) => ({ imports: [global({ providers }), ours] }),
  'a later global module': (ours, providers) => ({ imports: [ours, global({ providers })] }),
  'the module that imports ours': (ours, providers) => ({ imports: [moduleOf({ imports: [ours], providers })] }),
});

const CLOSING_HOOKS = ['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'];

@Injectable()
class Idle {
  @OnJob('idle')
  @OnSchedule('idle', '@yearly')
  run() {
    return 'ran';
  }
}

const connectionsOf = async (wire: Wire, kind: 'total' | 'current') =>
  Number((await wire.stats())![`${kind}-connections`]);

describe.each(places)('the hooks of a provider in %s', (_, arrange) => {
  it('run after the running job has finished, and can still enqueue', async () => {
    const [servers, started, finish, story] = [await aServer(), gate(), gate(), [] as string[]];
    class Slow {
      @OnJob('slow')
      async run() {
        started.open();
        await finish;
        story.push('job');
      }
    }
    const close = (producer: Producer, hook: string) => async () => {
      story.push(hook);
      await producer.enqueue('farewell');
    };
    const database = {
      provide: 'database',
      inject: [Producer],
      useFactory: (producer: Producer) =>
        Object.fromEntries(CLOSING_HOOKS.map((hook) => [hook, close(producer, hook)])),
    };
    const app = await NestFactory.createApplicationContext(
      moduleOf(arrange(SignalstalkModule.forRoot({ servers }), [Slow, database])),
      QUIET,
    );
    await app.get<Producer>(Producer).enqueue('slow');
    await started;

    const stop = vi.spyOn(app.get(Consumer), 'stop');
    const closed = app.close();
    await expect.poll(() => stop).toHaveBeenCalled();
    // A round trip, in which the other hooks would run if the stop were not awaited.
    const wire = await Wire.open(servers);
    expect(await wire.counts('slow')).toMatchObject({ reserved: 1 });
    finish.open();
    await closed;

    expect(story).toEqual(['job', ...CLOSING_HOOKS]);
    expect(await wire.counts('slow')).toMatchObject({ ready: 0, reserved: 0 });
    expect(await wire.counts('farewell')).toMatchObject({ ready: 3 });
  });

  it('start after the listeners are attached, and before the workers', async () => {
    const [servers, story] = [await aServer(), [] as string[]];
    const wire = await Wire.open(servers);
    const before = await connectionsOf(wire, 'total');
    @Injectable()
    class Database {
      constructor(private readonly events: Emitter) {}
      onModuleInit() {
        this.events.emit('opened');
      }
      async onApplicationBootstrap() {
        story.push(`${(await connectionsOf(wire, 'total')) - before} connections`);
      }
      @OnEvent('opened')
      hear() {
        story.push('heard');
      }
    }
    const app = await create(arrange(SignalstalkModule.forRoot({ servers }), [Idle, Database]));
    await app.init();

    expect(story).toEqual(['heard', '0 connections']);
    expect(await connectionsOf(wire, 'total')).toBeGreaterThan(before);
  });
});

describe('closing', () => {
  it('hands back a job that outlasts graceMs', async () => {
    const [servers, started] = [await aServer(), gate<Job>()];
    class Endless {
      @OnJob('endless')
      run(_: unknown, job: Job) {
        started.open(job);
        return gate();
      }
    }
    const app = await boot({ providers: [Endless] }, { servers, work: true, graceMs: 20 });
    // Without the grace, the attempt would time out instead.
    await app.get<Producer>(Producer).enqueue('endless', {}, { ttr: 15 });
    const { signal } = await started;
    await app.close();

    expect(signal.reason).toBeInstanceOf(ShutdownError);
    expect(await (await Wire.open(servers)).counts('endless')).toMatchObject({ ready: 1 });
  });

  it('hangs up every connection', async () => {
    const servers = await aServer();
    const app = await boot({ providers: [Idle] }, { servers, work: true });
    const producer = app.get<Producer>(Producer);
    await producer.enqueue('other');
    await app.get(Admin).stats();
    await app.close();

    const wire = await Wire.open(servers);
    await expect.poll(() => connectionsOf(wire, 'current')).toBe(1);
    await expect(producer.enqueue('other')).rejects.toThrow(StateError);
  });

  it('stops a consumer that the application started itself', async () => {
    const servers = await aServer();
    const app = await boot({ providers: [Idle] }, { servers, work: false });
    await app.get(Consumer).start();
    await app.close();

    const wire = await Wire.open(servers);
    await expect.poll(() => connectionsOf(wire, 'current')).toBe(1);
  });
});

describe('no worker starts', () => {
  /** Expects `steps` to make no connection to the server of the module that they are given. */
  async function expectNoConnection(work: boolean, steps: (imports: DynamicModule[]) => Promise<unknown>) {
    const servers = await aServer();
    const wire = await Wire.open(servers);
    const before = await connectionsOf(wire, 'total');
    await steps([SignalstalkModule.forRoot({ servers, work })]);
    expect(await connectionsOf(wire, 'total')).toBe(before);
  }

  it('with work: false', () =>
    expectNoConnection(false, async (imports) => (await create({ imports, providers: [Idle] })).init()));

  it('in an application with no jobs', () =>
    expectNoConnection(true, async (imports) => (await create({ imports })).init()));

  it.each(['onModuleInit', 'onApplicationBootstrap'])('if %s of the root module throws', (hook) =>
    expectNoConnection(true, async (imports) => {
      const broken = { provide: 'broken', useValue: { [hook]: () => Promise.reject(new Error('no database')) } };
      const booting = NestFactory.createApplicationContext(moduleOf({ imports, providers: [Idle, broken] }), QUIET);
      await expect(booting).rejects.toThrow('no database');
    }),
  );

  it('if the application is closed while it starts', () =>
    expectNoConnection(true, async (imports) => {
      const [entered, leave] = [gate(), gate()];
      const slow = { provide: 'slow', useValue: { onModuleInit: () => (entered.open(), leave) } };
      const app = await create({ imports, providers: [Idle, slow] });
      const starting = app.init();
      await entered;
      await app.close();
      leave.open();
      await starting;
    }));
});

describe('a provider that injects the Consumer', () => {
  it('adds hooks and the only job while the application starts', async () => {
    const story: string[] = [];
    @Injectable()
    class Setup {
      constructor(private readonly consumer: Consumer) {}
      onApplicationBootstrap() {
        this.consumer.before((name) => story.push(`before ${name}`)).job('late', () => story.push('late'));
      }
    }
    const app = await boot({ providers: [Setup] }, { work: true });
    await Promise.all([nextOutcomes(app.get(Consumer), 1), app.get<Producer>(Producer).enqueue('late')]);
    expect(story).toEqual(['before late', 'late']);
  });

  it('adds the only schedule', async () => {
    const setup = { provide: 'setup', inject: [Consumer], useFactory: (c: Consumer) => c.schedule('far', '@yearly') };
    const app = await boot({ providers: [setup] }, { work: true });
    await expect.poll(async () => (await app.get(Admin).schedules()).schedules).toMatchObject([{ workers: 1 }]);
  });
});
