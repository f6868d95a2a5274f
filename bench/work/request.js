// Sends jobs whose handler answers at once, and waits for each answer before it sends the next in that lane.
import { performance } from 'node:perf_hooks';
import { argsOf, loadQueue } from './jobs.js';

export async function measure({ contender, ports, atOnce, warmUp, timed }) {
  const request = await (await loadQueue(contender)).requests(ports, atOnce, async ({ n }) => ({ twice: 2 * n }));
  let sent = 0;

  async function lane(until) {
    while (sent < until) {
      const n = sent++;
      const { twice } = await request(argsOf(n));
      if (twice !== 2 * n) throw new Error(`Request ${n} got the answer ${twice}.`);
    }
  }
  const sendUpTo = (until) => Promise.all(Array.from({ length: atOnce }, () => lane(until)));

  await sendUpTo(warmUp);
  const startedAt = performance.now();
  await sendUpTo(warmUp + timed);
  return { value: timed / ((performance.now() - startedAt) / 1000) };
}
