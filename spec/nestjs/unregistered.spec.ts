import { Controller, type MiddlewareConsumer, Module, type ModuleMetadata, Scope, UseGuards } from '@nestjs/common';
import { LazyModuleLoader, REQUEST } from '@nestjs/core';
import { Emitter } from 'signalstalk';
import { OnEvent, OnJob, OnSchedule, SignalstalkModule } from 'signalstalk/nestjs';
import { describe, expect, it } from 'vitest';
import { boot, create, moduleOf } from './support.js';

class Audit {
  @OnEvent('tick')
  hear() {
    return;
  }
}

class Plain {
  readonly isPlain = true;
}

const refusal = (message: string) => ({ code: 'INVALID_INPUT', message: expect.stringContaining(message) as unknown });

describe('a class with two instances fails the start', () => {
  @Module({ providers: [Audit] })
  class OtherModule {}

  it.each<[string, ModuleMetadata, string]>([
    ['two modules provide it', { providers: [Audit], imports: [OtherModule] }, 'OtherModule'],
    ['two tokens use it', { providers: [Audit, { provide: 'a', useClass: Audit }] }, 'AppModule'],
    ['a factory makes it again', { providers: [Audit, { provide: 'a', useFactory: () => new Audit() }] }, 'AppModule'],
  ])('if %s', (_, metadata, second) =>
    expect(boot(metadata)).rejects.toMatchObject(
      refusal(`Audit.hear in ${second} would be registered twice, since AppModule has another instance.`),
    ),
  );
});

describe('a lazy module', () => {
  class Mailer {
    @OnJob('mail')
    send() {
      return;
    }
  }
  class Reports {
    @OnSchedule('report', '@daily')
    send() {
      return;
    }
  }

  it.each<[string, ModuleMetadata]>([
    ['Audit.hear', { providers: [Audit] }],
    ['Mailer.send', { providers: [{ provide: 'a', useFactory: () => new Mailer() }] }],
    ['Reports.send', { imports: [moduleOf({ providers: [Reports] })] }],
  ])('with %s fails each time that it is loaded, and other modules still load', async (method, metadata) => {
    const [loader, Lazy] = [(await boot({})).get(LazyModuleLoader), moduleOf(metadata)];
    for (let round = 0; round < 2; round++) {
      await expect(loader.load(() => Lazy)).rejects.toMatchObject(
        refusal(`${method} in AppModule cannot be registered, since its module was loaded after the start.`),
      );
    }
    expect((await loader.load(() => moduleOf({ providers: [Plain] }))).get(Plain)).toBeInstanceOf(Plain);
  });

  it('may import a module that was there at the start, and provide its instances again', async () => {
    const Shared = moduleOf({ providers: [Audit], exports: [Audit] });
    const app = await boot({ imports: [Shared] });
    const again = { provide: 'a', inject: [Audit], useFactory: (audit: Audit) => audit };
    await app.get(LazyModuleLoader).load(() => moduleOf({ imports: [Shared], providers: [again] }));
    await app.get(LazyModuleLoader).load(() => Shared);
    expect(app.get<Emitter>(Emitter).listenerCount('tick')).toBe(1);
  });

  it('is registered if it was loaded before the start', async () => {
    const app = await create({ imports: [SignalstalkModule.forRoot({ work: false })] });
    await app.get(LazyModuleLoader).load(() => moduleOf({ providers: [Audit] }));
    expect((await app.init()).get<Emitter>(Emitter).listenerCount('tick')).toBe(1);
  });
});

describe('a scoped factory whose token is no class', () => {
  const useFactory = () => Promise.resolve(new Audit());
  const problem = (scope: string) => refusal(`Audit.hear in AppModule cannot be called, since its class ${scope}.`);

  it('fails the start if it has made a decorated instance by then', async () => {
    const user = { provide: 'user', inject: ['a'], useFactory: () => ({}) };
    const booting = boot({ providers: [{ provide: 'a', scope: Scope.TRANSIENT, useFactory }, user] });
    await expect(booting).rejects.toMatchObject(problem('is transient'));
  });

  it.each([
    ['is request-scoped', { scope: Scope.REQUEST }],
    ['is transient', { scope: Scope.TRANSIENT }],
    ['depends on a request-scoped provider', { inject: [REQUEST] }],
  ])('fails when it makes one later, if it %s', async (scope, options) => {
    const providers = [{ provide: 'a', useFactory, ...options }];
    await expect((await boot({ providers })).resolve('a')).rejects.toMatchObject(problem(scope));
    const lazy = await (await boot({})).get(LazyModuleLoader).load(() => moduleOf({ providers }));
    await expect(lazy.resolve('a')).rejects.toMatchObject(problem(scope));
  });

  it('may return a registered instance, or anything that has no decorators', async () => {
    const app = await boot({
      providers: [
        { provide: 'same', scope: Scope.REQUEST, inject: [Audit], useFactory: (audit: Audit) => audit },
        { provide: 'plain', scope: Scope.REQUEST, useFactory: () => new Plain() },
        Audit,
      ],
    });
    expect(await app.resolve('same')).toBe(app.get(Audit));
    expect(await app.resolve('plain')).toBeInstanceOf(Plain);
  });
});

describe('a class that is no provider', () => {
  class Gate extends Audit {
    canActivate = () => true;
    use = () => undefined;
  }
  @Controller()
  @UseGuards(Gate)
  class Guarded extends Plain {}
  @Module({})
  class WebModule {
    configure(consumer: MiddlewareConsumer) {
      consumer.apply(Gate).forRoutes('a');
    }
  }

  it.each<[string, ModuleMetadata]>([
    ['a guard', { controllers: [Guarded] }],
    ['middleware', { imports: [WebModule] }],
  ])('fails the start as %s, and listens once if it is a provider too', async (_, metadata) => {
    await expect(boot(metadata)).rejects.toMatchObject(
      refusal('cannot be registered, since its class is no provider.'),
    );
    expect((await boot({ ...metadata, providers: [Gate] })).get<Emitter>(Emitter).listenerCount('tick')).toBe(1);
  });
});
