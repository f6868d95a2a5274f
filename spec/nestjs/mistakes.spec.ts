import { Controller, Inject, Injectable, type ModuleMetadata, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { InvalidInputError } from 'signalstalk/jobs';
import { OnEvent, OnJob, OnSchedule, SignalstalkModule } from 'signalstalk/nestjs';
import { describe, expect, it } from 'vitest';
import { boot, create, moduleOf } from './support.js';

/** A class `Mailer` whose method `send` has these decorators. */
function mailer(...decorators: MethodDecorator[]) {
  class Mailer {
    send() {
      return;
    }
  }
  const descriptor = Object.getOwnPropertyDescriptor(Mailer.prototype, 'send')!;
  for (const decorate of decorators) decorate(Mailer.prototype, 'send', descriptor);
  return Mailer;
}

async function expectRefusal(booting: Promise<unknown>, message: string) {
  await expect(booting).rejects.toThrow(InvalidInputError);
  await expect(booting).rejects.toThrow(message);
}

describe.each([
  ['@OnJob', OnJob('mail')],
  ['@OnSchedule', OnSchedule('mail', '@daily')],
  ['@OnEvent', OnEvent('mail')],
])('%s is refused at the start', (_, decorator) => {
  const Mailer = mailer(decorator);
  @Injectable()
  class Tenant {
    constructor(@Inject(REQUEST) readonly request: unknown) {}
  }
  @Controller()
  class TenantMailer extends Mailer {
    constructor(readonly tenant: Tenant) {
      super();
    }
  }
  const scoped = (scope: Scope) => ({ providers: [{ provide: 'mailer', useClass: Mailer, scope }] });
  const factory = { provide: Mailer, inject: [REQUEST], useFactory: () => new Mailer() };

  it.each<[string, string, ModuleMetadata]>([
    ['Mailer', 'is request-scoped', scoped(Scope.REQUEST)],
    ['Mailer', 'is transient', scoped(Scope.TRANSIENT)],
    ['Mailer', 'depends on a request-scoped provider', { providers: [factory] }],
    ['TenantMailer', 'depends on a request-scoped provider', { providers: [Tenant], controllers: [TenantMailer] }],
  ])('in a %s that %s', (name, problem, metadata) =>
    expectRefusal(boot(metadata), `${name}.send in AppModule cannot be called, since its class ${problem}.`),
  );
});

describe('the start fails', () => {
  it('for options that depend on a request', async () => {
    const signalstalk = SignalstalkModule.forRootAsync({ inject: [REQUEST], useFactory: () => ({ work: false }) });
    const booting = create({ imports: [signalstalk] }).then((app) => app.init());
    await expectRefusal(booting, 'The options of SignalstalkModule depend on a request-scoped provider.');
  });

  it('for two handlers of one name, and names both', async () => {
    class Reports {
      @OnSchedule('mail', '@daily')
      build() {
        return;
      }
    }
    await expectRefusal(
      boot({ providers: [mailer(OnJob('mail')), Reports] }),
      'Reports.build in AppModule: Job "mail" has a handler already, Mailer.send in AppModule.',
    );
  });

  it.each([
    ['a bad job name', [OnJob('user:created')], 'user:created'],
    ['a bad option', [OnJob('mail', { attempts: 0 })], 'attempts must be'],
    ['a bad expression', [OnSchedule('mail', 'often')], 'often'],
    ['a bad phase', [OnEvent('mail', { phase: 'during' as never })], 'A phase must be'],
    ['an unknown option of a listener', [OnEvent('mail', { phaze: 'on' } as never)], 'no option "phaze". Use phase.'],
    ['an unknown option of a handler', [OnJob('mail', { retries: 1 } as never)], 'no option "retries"'],
    ['an unknown option of a schedule', [OnSchedule('mail', '@daily', { tz: 'UTC' } as never)], 'no option "tz"'],
    ['an AbortSignal as options', [OnEvent('mail', AbortSignal.abort() as never)], 'not AbortSignal'],
    ['an event with no name', [OnEvent(undefined as never)], 'must be a string'],
    ['an unwatched tube', [OnJob('mail'), OnSchedule('mail', '@daily', { tube: 'other' })], 'does not watch'],
  ])('for %s, and names the method', async (_, decorators, problem) => {
    const booting = boot({ providers: [mailer(...decorators)] });
    await expectRefusal(booting, 'Mailer.send in AppModule: ');
    await expectRefusal(booting, problem);
  });

  it.each<[object, string]>([
    [{ work: 'false' }, 'work must be true or false, not "false".'],
    [{ graceMs: -1 }, 'graceMs must be a number of milliseconds'],
    [{ grace: 5 }, 'no option "grace". Use graceMs.'],
    [{ concurrency: 0 }, 'concurrency must be'],
    [{ ttr: -1 }, 'ttr must be'],
  ])('for the options %j', (options, message) => expectRefusal(boot({}, options), message));

  it('if the factory returns no options', () => {
    const imports = [SignalstalkModule.forRootAsync({ useFactory: () => undefined as never })];
    return expectRefusal(create({ imports }), 'options must be an object, not undefined.');
  });

  it('if the module is imported twice', () => {
    const imports = [moduleOf({ imports: [SignalstalkModule.forRoot({ work: false })] })];
    return expectRefusal(boot({ imports }), 'SignalstalkModule is imported more than once.');
  });
});

it('refuses forRootAsync without a factory', () => {
  expect(() => SignalstalkModule.forRootAsync({ useClass: Object } as never)).toThrow('useFactory must be a function');
});

it('refuses an unknown option of forRootAsync', () => {
  const options = { useFactory: () => ({}), injects: [] };
  expect(() => SignalstalkModule.forRootAsync(options)).toThrow('forRootAsync has no option "injects". Use inject.');
});

describe('a decorator throws at once', () => {
  class Mailer {}
  const decorate = OnJob('mail') as (...args: unknown[]) => void;

  it.each([
    ['a static method', [Mailer, 'send', { value: () => 0 }], 'Mailer.send is not one'],
    ['a property', [Mailer.prototype, 'send', undefined], 'Mailer.send is not one'],
    ['a getter', [Mailer.prototype, 'send', { get: () => 0 }], 'Mailer.send is not one'],
    ['a class', [Mailer], '@OnJob("mail") is for a method that is not static, and Mailer is not one.'],
    ['a method, as a standard decorator', [() => 0, { kind: 'method', name: 'send' }], 'needs experimentalDecorators'],
  ])('on %s', (_, args, message) => {
    expect(() => decorate(...args)).toThrow(message);
  });

  it('for options that are no object', () => {
    expect(() => OnEvent('mail', 'before' as never)).toThrow('options must be an object in @OnEvent("mail")');
  });
});
