// One of the soak's workers under shared limits. Its argument is JSON, from crew.ts.
import { setTimeout as pause } from 'node:timers/promises';
import { Consumer } from 'signalstalk/jobs';
import { openLedger } from '../worker/ledger.js';

const { name, limits, servers, ledger } = JSON.parse(process.argv[2]);
const note = openLedger(ledger);

async function handler({ n, ms }) {
  note('began', process.pid, n, Date.now());
  await pause(ms);
  note('ended', process.pid);
}

process.once('disconnect', () => process.exit(1));
// No job is to blame for the kills.
const options = { servers, concurrency: 10, maxStalls: 1000, logger: { error() {} } };
await new Consumer(options).job(name, handler, limits).start();
process.send('started');
