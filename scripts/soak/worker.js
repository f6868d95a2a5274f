// One worker of the soak. It notes each step in the ledger with a synchronous write, which a SIGKILL cannot take back.
import { openSync, writeSync } from 'node:fs';
import { setTimeout as pause } from 'node:timers/promises';
import { Consumer } from 'signalstalk/jobs';

const [servers, ledgerPath] = process.argv.slice(2);
const ledger = openSync(ledgerPath, 'a');
// The line break comes first, so that a line which a kill cut short cannot spoil the next.
const note = (step, { args, id, server }) => writeSync(ledger, `\n${step} ${args.n} ${id}@${server} ${process.pid} .`);

const consumer = new Consumer({ servers, concurrency: 20, attempts: 3, backoff: 1, logger: { error() {} } });
consumer.job('soak', async ({ ms, blockMs, failures }, job) => {
  note('began', job);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, blockMs);
  await pause(ms, undefined, { signal: job.signal });
  if (failures === 3 && job.attempt >= 3) note('doomed', job);
  if (job.attempt <= failures) throw new Error('A planned failure.');
  note('worked', job);
});
consumer.outcomes.subscribe(({ status, job }) => note(status, job));

process.once('disconnect', () => process.exit(1));
let replaced = false;
process.once('SIGTERM', () => (replaced = true));
process.send('started');

// It stops gracefully again and again, with so short a grace that some jobs finish and others are handed back.
while (!replaced) {
  await consumer.start();
  await pause(200);
  await consumer.stop({ graceMs: 2 });
  writeSync(ledger, '\nstopped');
}
process.exit(0);
