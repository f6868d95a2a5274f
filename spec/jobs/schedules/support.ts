import type { ConsumerOptions, ScheduleOptions } from 'signalstalk/jobs';
import { onTestFinished, vi } from 'vitest';
import type { clientsOf } from '../../support/queues.js';
import type { Wire } from '../../support/wire.js';

export type Clients = ReturnType<typeof clientsOf>;

/** Stops the wall clock at `time` until the spec ends. Timers and sockets go on. */
export function setClock(time: string | number) {
  if (!vi.isFakeTimers()) {
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => void vi.useRealTimers());
  }
  vi.setSystemTime(new Date(time));
}

/** Starts a worker that has a schedule for the job `tick`, and no handler. */
export async function declare(clients: Clients, cron: string, options?: ScheduleOptions, settings?: ConsumerOptions) {
  const consumer = clients.consumer(settings).schedule('tick', cron, { overlap: 'allow', ...options });
  await consumer.start();
  return consumer;
}

/** A worker starts at `time`, does what is due, and stops. */
export async function visit(time: string | number, ...args: Parameters<typeof declare>) {
  setClock(time);
  await (await declare(...args)).stop();
}

/** Takes the ready jobs of the tube `tick` off the server, and gives the time that each was made for. */
export async function takeTicks(wire: Wire) {
  const times: string[] = [];
  await wire.send('use tick');
  for (let job; (job = await wire.send('peek-ready')).line !== 'NOT_FOUND';) {
    times.push(new Date(Number(/"scheduledAt":(\d+)/.exec(job.body.toString())![1])).toISOString().slice(5, 19));
    await wire.send(`delete ${job.line.split(' ')[1]}`);
  }
  await wire.send('use default');
  return times;
}

/** How many markers each schedule's tube holds. */
export async function markersOn(wire: Wire) {
  const tubes = (await wire.send('list-tubes')).body.toString().match(/signalstalk\.schedule\.\S+/g) ?? [];
  const counts = await Promise.all(tubes.map((tube) => wire.counts(tube)));
  return counts.map(({ ready, reserved }) => ready + reserved).filter(Boolean);
}
