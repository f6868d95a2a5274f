// A group's worker, or a live listener, in either soak. Its argument is JSON, from audience.ts.
import { Consumer, listen } from 'signalstalk/jobs';
import { openLedger } from '../worker/ledger.js';

const { name, isGroup, event, servers, ledger } = JSON.parse(process.argv[2]);
const note = openLedger(ledger);
const client = { servers, logger: { error() {} } };
const onEvent = ({ n, mark }) => note(name, n, mark);

process.once('disconnect', () => process.exit(1));
// No event is to blame for the kills.
if (isGroup)
  await new Consumer({ ...client, group: name, concurrency: 10, maxStalls: 1000 }).on(event, onEvent).start();
else (await listen(event, client)).connect(onEvent);
process.send('started');
