// A test of a handler and its retries that waits for nothing: drain() runs what is ready, and advance() moves the clock.
import assert from 'node:assert/strict';
import { startServer } from 'signalstalk/embedded';
import { Consumer, Producer } from 'signalstalk/jobs';

interface Jobs {
  remind: { user: string };
}

const DAY = 24 * 60 * 60;
const sent: string[] = [];
let mailIsDown = true;

const consumer = new Consumer<Jobs>({ backoff: 60 }).job('remind', ({ user }) => {
  if (mailIsDown) throw new Error('mail is down');
  sent.push(user);
});

const server = await startServer();
const servers = server.address;
const statuses: string[] = [];
consumer.outcomes.subscribe(({ status }) => statuses.push(status));

await new Producer<Jobs>({ servers }).enqueue('remind', { user: 'ada' }, { delay: DAY });
await consumer.drain({ servers });
assert.equal(statuses.length, 0);

server.advance(DAY * 1000);
await consumer.drain({ servers });
assert.deepEqual(statuses, ['retrying']);

mailIsDown = false;
server.advance(60_000);
await consumer.drain({ servers });
assert.deepEqual(sent, ['ada']);

console.log(statuses.join(', '));
await server.close();
