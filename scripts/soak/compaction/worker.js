// One worker of the compaction soak. Its arguments are the server's address and the ledger's path.
import { Consumer } from 'signalstalk/jobs';
import { openLedger } from '../worker/ledger.js';

const [servers, ledger] = process.argv.slice(2);
const note = openLedger(ledger);

const consumer = new Consumer({ servers, concurrency: 16, backoff: 1, logger: { error() {} } });
consumer.job('busy', ({ n }, job) => {
  if (n % 100 === 0 && job.attempt === 1) throw new Error(`The planned failure of ${n}.`);
  note('worked', n);
});
consumer.job('tick', () => undefined);
consumer.schedule('tick', '* * * * * *', { overlap: 'allow' });

process.once('disconnect', () => process.exit(1));
process.once('SIGTERM', () => void consumer.stop().then(() => process.exit(0)));
await consumer.start();
process.send('started');
