// A test of a handler and its retries that waits for nothing: run() skips the day's delay and the minute's backoff.
import assert from 'node:assert/strict';
import { Consumer } from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';

interface Jobs {
  remind: { user: string };
}

const DAY = 24 * 60 * 60;
const sent: string[] = [];

const consumer = new Consumer<Jobs>({ backoff: 60 }).job('remind', ({ user }, job) => {
  if (job.attempt === 1) throw new Error('mail is down');
  sent.push(user);
});

const queue = await testQueue<Jobs>();
await queue.producer.enqueue('remind', { user: 'ada' }, { delay: DAY });
const outcomes = await queue.run(consumer);

assert.deepEqual(sent, ['ada']);
console.log(outcomes.map(({ status }) => status).join(', '));
