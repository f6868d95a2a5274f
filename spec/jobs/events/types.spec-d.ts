import { type Observable, of } from 'rxjs';
import type { ReadonlySignal } from 'signalstalk';
import { Consumer, listen, Producer, type Published, publishTo } from 'signalstalk/jobs';
import type { Outbox, OutboxReceipt } from 'signalstalk/outbox';
import type { Lifecycle } from 'signalstalk/typeorm';
import { expectTypeOf, it } from 'vitest';
import { z } from 'zod';

interface Events {
  placed: { id: number };
  mail: { to: string };
}
declare const outbox: Outbox<Events>;
declare const orders: Lifecycle<{ id: number }>;

it('checks the names and the arguments of what is published', () => {
  const producer = new Producer<Events>();
  expectTypeOf(producer.publish('placed', { id: 1 }, { pri: 1 })).toEqualTypeOf<Promise<Published>>();
  expectTypeOf(of({ id: 1 }).pipe(publishTo(producer, 'placed'))).toEqualTypeOf<Observable<Published>>();
  expectTypeOf(of({ id: 1 }).pipe(publishTo(outbox, 'placed', { key: 'k' }))).toEqualTypeOf<
    Observable<OutboxReceipt>
  >();
  orders.publish(
    'create',
    outbox,
    'placed',
    ({ id }) => ({ id }),
    ({ id }) => ({ key: String(id) }),
  );
  // @ts-expect-error unknown name
  void producer.publish('paced', { id: 1 });
  // @ts-expect-error the arguments of another name
  void outbox.publish('placed', { to: 'a' });
  // @ts-expect-error an event has no tube
  void producer.publish('placed', { id: 1 }, { tube: 't' });
  // @ts-expect-error an event waits for no job
  void outbox.publish('placed', { id: 1 }, { after: ['a'] });
  // @ts-expect-error the arguments of another name
  of({ to: 'a' }).pipe(publishTo(producer, 'placed'));
  // @ts-expect-error the arguments of another name
  orders.publish('create', outbox, 'mail', ({ id }) => ({ id }));
});

it('gives a handler and a listener the arguments of their event', async () => {
  const consumer = new Consumer<Events>({ group: 'g' }).on('placed', (args, job) => {
    expectTypeOf(args).toEqualTypeOf<{ id: number }>();
    expectTypeOf([job.group, job.eventId]).toEqualTypeOf<string[]>();
  });
  // @ts-expect-error the schema of another name
  consumer.on('placed', () => undefined, { schema: z.object({ to: z.string() }) });

  expectTypeOf(await listen<Events, 'placed'>('placed')).toExtend<ReadonlySignal<[{ id: number }]>>();
  // @ts-expect-error unknown name
  await listen<Events>('paced');
});
