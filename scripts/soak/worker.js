// One worker of the soak. It notes each step in the ledger with a synchronous write, which a SIGKILL cannot take back.
import { openSync, writeSync } from 'node:fs';
import { setTimeout as pause } from 'node:timers/promises';
import { Consumer } from 'signalstalk/jobs';

const [servers, ledgerPath] = process.argv.slice(2);
const ledger = openSync(ledgerPath, 'a');
// The line break comes first, so that a line which a kill cut short cannot spoil the next.
const note = (step, { args, id, server }) => writeSync(ledger, `\n${step} ${args.n} ${id}@${server} ${process.pid} .`);

const consumer = new Consumer({ servers, concurrency: 20, attempts: 3, backoff: 1, logger: { error() {} } });
consumer.job('soak', async ({ ms, failures }, job) => {
  note('began', job);
  await pause(ms, undefined, { signal: job.signal });
  if (job.attempt <= failures) throw new Error('A planned failure.');
  note('worked', job);
});
consumer.outcomes.subscribe(({ status, job }) => note(status, job));

process.once('disconnect', () => void consumer.stop());
await consumer.start();
process.send('started');
