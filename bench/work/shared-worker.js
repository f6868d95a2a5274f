// One of the processes of consume-shared.js. It notes which jobs it starts and when, on the machine's clock in ms.
import { loadQueue } from './jobs.js';

const { queue, ports, concurrency } = JSON.parse(process.argv[2]);
process.on('disconnect', () => process.exit(1));

const { work } = await loadQueue(queue);
const report = { numbers: [], times: [] };

async function handler({ n }) {
  report.numbers.push(n);
  report.times.push(Number(process.hrtime.bigint()) / 1e6);
}

process.on('message', (order) => (order === 'start' ? work(ports, concurrency, handler) : process.send(report)));
process.send('loaded');
