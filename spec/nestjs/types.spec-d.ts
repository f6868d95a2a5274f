import type { DynamicModule } from '@nestjs/common';
import { OnEvent, OnJob, OnPublished, OnSchedule, SignalstalkModule } from 'signalstalk/nestjs';
import { expectTypeOf, it } from 'vitest';

interface Jobs {
  mail: { to: string };
}
interface Events {
  signup: [email: string];
}

it('takes any name, or only those of a given map', () => {
  expectTypeOf([OnJob('a'), OnSchedule('b', '@daily'), OnEvent('c')]).toEqualTypeOf<MethodDecorator[]>();
  OnJob<Jobs>('mail');
  OnSchedule<Jobs>('mail', '@daily');
  OnEvent<Events>('signup');
  OnPublished<Jobs>('mail', { group: 'a' });
  // @ts-expect-error There is no such event.
  OnPublished<Jobs>('male');
  // @ts-expect-error There is no such job.
  OnJob<Jobs>('male');
  // @ts-expect-error There is no such job.
  OnSchedule<Jobs>('male', '@daily');
  // @ts-expect-error There is no such event.
  OnEvent<Events>('signin');
  // @ts-expect-error There is no such phase.
  OnEvent('signup', { phase: 'during' });
});

it('checks the options of the module, and lets a factory declare what it injects', () => {
  const useFactory = (servers: string, ttr: number) => Promise.resolve({ servers, ttr, concurrency: 2 });
  expectTypeOf(SignalstalkModule.forRootAsync({ inject: ['a', 'b'], useFactory })).toEqualTypeOf<DynamicModule>();
  // @ts-expect-error It is a boolean.
  SignalstalkModule.forRoot({ work: 'false' });
  // @ts-expect-error It is a number.
  SignalstalkModule.forRootAsync({ useFactory: () => ({ graceMs: '5' }) });
});
