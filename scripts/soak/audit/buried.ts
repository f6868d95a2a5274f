import { Admin, type ClientOptions, Consumer } from 'signalstalk/jobs';
import { type Args, LINE, MAIN } from '../plan.js';

/** Takes the buried jobs off servers that hold no others, and gives the reason for each. */
export async function takeBuried(options: ClientOptions) {
  const admin = new Admin({ ...options, timeoutMs: 30_000 });
  const recorded = new Map<string, string>();
  let after: string | undefined;
  do {
    const page = await admin.failed({ limit: 1000, after });
    for (const { id, server, error } of page.jobs) recorded.set(`${id}@${server}`, error.code ?? 'out of attempts');
    after = page.next;
  } while (after);

  // A job that has no record shows its body only once it is ready again.
  await admin.retry({ all: true });
  await admin.close();
  const reasons = new Map<number, string>();
  const consumer = new Consumer<Record<string, Args>>({ ...options, concurrency: 100, maxStalls: 1000 });
  for (const name of [MAIN, LINE]) {
    consumer.job(name, ({ n }, job) => {
      reasons.set(n, recorded.get(`${job.id}@${job.server}`) ?? 'no reason recorded');
    });
  }
  await consumer.drain();
  return reasons;
}
