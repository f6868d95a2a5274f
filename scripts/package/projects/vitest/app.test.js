import { expect, test, vi } from 'vitest';

// Fake before the package loads, as in a setup file.
vi.useFakeTimers();
const { Consumer } = await import('signalstalk/jobs');
const { testQueue } = await import('signalstalk/testing');

test('runs a delayed job and its retry under fake timers', async () => {
  const queue = await testQueue();
  await queue.producer.enqueue('mail', {}, { delay: 3600 });
  const handler = vi.fn().mockRejectedValueOnce(new Error('down'));

  expect(await queue.run(new Consumer().job('mail', handler))).toMatchObject([
    { status: 'retrying' },
    { status: 'completed' },
  ]);
  await queue.close();
});
