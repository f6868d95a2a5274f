// Times a small command to beanstalkd, directly or through the link, to show what the link adds.
import { once } from 'node:events';
import { connect } from 'node:net';
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { percentile } from '../results.js';
import { HOST } from '../wire.js';

/** In µs. Each of the connections has one command in flight, and they start at different times. */
async function roundTrips(port, connections, count) {
  const microseconds = [];
  async function lane(_, index) {
    await pause(index);
    const socket = connect({ host: HOST, port, noDelay: true });
    await once(socket, 'connect');
    while (microseconds.length < count) {
      const sentAt = performance.now();
      socket.write('list-tube-used\r\n');
      await once(socket, 'data');
      microseconds.push((performance.now() - sentAt) * 1000);
    }
    await once(socket.end(), 'close');
  }
  await Promise.all(Array.from({ length: connections }, lane));
  return microseconds;
}

export async function measure({ contender, ports, directPorts }) {
  const [port] = contender === 'link' ? ports : directPorts;
  await roundTrips(port, 16, 1000);
  const [alone, together] = [await roundTrips(port, 1, 200), await roundTrips(port, 8, 1000)];
  return { p50: percentile(alone, 0.5), p99: percentile(alone, 0.99), together: percentile(together, 0.5) };
}
