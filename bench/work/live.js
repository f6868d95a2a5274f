// Publishes one event at a time, and times each until a listener has it. The yardstick is timed at the same pace.
import { once } from 'node:events';
import { connect } from 'node:net';
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { firstValueFrom } from 'rxjs';
import { addresses, listen, Producer } from '../queues/signalstalk.js';
import { percentile } from '../results.js';
import { HOST } from '../wire.js';
import { argsOf } from './jobs.js';

async function listener(ports) {
  const servers = addresses(ports);
  const [signal, producer] = [await listen('bench', { servers }), new Producer({ servers })];
  return async (args) => {
    const [heard] = [firstValueFrom(signal), producer.publish('bench', args)];
    if ((await heard).n !== args.n) throw new Error(`Event ${args.n} was not the next to be heard.`);
  };
}

function threeRoundTrips([port]) {
  const socket = connect({ host: HOST, port, noDelay: true });
  return async () => {
    for (let trip = 0; trip < 3; trip++) {
      socket.write('list-tube-used\r\n');
      await once(socket, 'data');
    }
  };
}

export async function measure(params) {
  const { contender, ports, warmUp, timed, idleMs } = params;
  const deliver = await (contender === 'listener' ? listener : threeRoundTrips)(ports);
  const microseconds = [];
  for (let n = 0; n < warmUp + timed; n++) {
    if (n >= warmUp) await pause(idleMs);
    const args = argsOf(n, params);
    const sentAt = performance.now();
    await deliver(args);
    if (n >= warmUp) microseconds.push((performance.now() - sentAt) * 1000);
  }
  return { p50: percentile(microseconds, 0.5), p99: percentile(microseconds, 0.99) };
}
