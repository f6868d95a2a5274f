// One worker of the outbox soak.
import { setTimeout as pause } from 'node:timers/promises';
import { Consumer } from 'signalstalk/jobs';
import { note, settings } from './child.js';

// No job is to blame for the kills, and one that was buried for them would rightly let its key's line go on without it.
const options = { concurrency: 20, attempts: 3, backoff: 1, maxStalls: 1000, logger: { error() {} } };
const consumer = new Consumer({ servers: settings.servers, ...options });
consumer.job('soak', async ({ n, mark, ms, failures }, job) => {
  note('began', n, mark);
  // A run whose server was killed ends here, and so does not count as finished.
  await pause(ms, undefined, { signal: job.signal });
  if (job.attempt <= failures) {
    note('threw', n, mark);
    throw new Error('A planned failure.');
  }
  note('worked', n, mark);
  return `${n} ${mark}`;
});

await consumer.start();
process.send('started');
