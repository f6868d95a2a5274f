import { Consumer } from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';
import { expectTypeOf, it } from 'vitest';

interface Jobs {
  mail: { to: string };
  index: number[];
}

it('types the waiting jobs and the outcomes by the job map', async () => {
  const queue = await testQueue<Jobs>();
  for (const { args } of await queue.jobs('mail')) expectTypeOf(args).toEqualTypeOf<{ to: string }>();
  for (const job of await queue.jobs()) if (job.name === 'index') expectTypeOf(job.args).toEqualTypeOf<number[]>();
  for (const { job } of await queue.run(new Consumer<Pick<Jobs, 'mail'>>())) {
    expectTypeOf(job.args).toEqualTypeOf<{ to: string }>();
  }
  // @ts-expect-error -- no such job
  await queue.jobs('mial');
  // @ts-expect-error -- wrong arguments
  await queue.producer.enqueue('index', 'one');
});
