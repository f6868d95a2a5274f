// One worker of the soak. Its argument is JSON, from cluster.ts.
import { setTimeout as pause } from 'node:timers/promises';
import { Admin, Consumer } from 'signalstalk/jobs';
import { handle } from './handler.js';
import { copyOf, openLedger } from './ledger.js';

const { role, servers, ledger, places, schedules } = JSON.parse(process.argv[2]);
const note = openLedger(ledger);
const step = (what, job) => note(what, job.args?.n ?? -1, copyOf(job, servers), process.pid);
const client = { servers, logger: { error() {} } };

const options = { ...client, concurrency: places[role], attempts: 3, backoff: 1 };
if (role === 'prefetching') options.prefetch = 128;
const main = handle(new Consumer(options), 'soak', step);

const scheduler = new Consumer({ ...client, concurrency: schedules.length });
scheduler.job('tick', ({ id }, job) => note('tick', id, Number(job.scheduledAt), copyOf(job, servers), Date.now()));
for (const id of schedules) scheduler.schedule('tick', '* * * * * *', { id, args: { id }, overlap: 'allow' });
/** The consumers that stop only with the process. */
const steady = [scheduler];
if (role === 'prefetching') {
  // The short heartbeat lets it see a cancel before the next kill.
  steady.push(handle(new Consumer({ ...client, prefetch: 8, heartbeatMs: 300 }), 'line', step));
}

let replaced = false;

/** Shows the audit when this process and the servers were quick enough for a tick to be owed. */
async function pulse() {
  const admin = new Admin(client);
  while (!replaced) {
    note('pulse', process.pid, Date.now());
    await Promise.all([admin.stats(), pause(100)]);
  }
}

process.once('disconnect', () => process.exit(1));
process.once('SIGTERM', () => (replaced = true));
note('worker', process.pid, role);
process.send('started');

await Promise.all(steady.map((consumer) => consumer.start()));
void pulse();

// It stops gracefully again and again, with so short a grace that some jobs finish and others are handed back.
for (let turn = 0; !replaced; turn++) {
  await main.start();
  await pause([200, 400, 900][turn % 3]);
  await main.stop({ graceMs: 2 });
  note('stopped', process.pid);
}
await Promise.all(steady.map((consumer) => consumer.stop({ graceMs: 2 })));
process.exit(0);
