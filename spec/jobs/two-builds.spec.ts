import { createRequire } from 'node:module';
import { firstValueFrom, lastValueFrom, mergeMap, of, take, toArray } from 'rxjs';
import * as ours from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { createDashboard } from 'signalstalk/dashboard';
import { serve } from '../dashboard/support/site.js';
import { clientsOf, embeddedServer, outcomesOf } from '../support/queues.js';
import { deadServer } from './faults/support.js';

const theirs = createRequire(import.meta.url)('../../dist/cjs/jobs/index.js') as typeof ours;

async function statusFor(error: Error) {
  const clients = clientsOf(await embeddedServer());
  await clients.producer().enqueue('a');
  const consumer = clients.consumer().job('a', () => Promise.reject(error));
  const outcomes = outcomesOf(consumer);
  await consumer.drain();
  return outcomes[0]!.status;
}

describe('with the ES module and the CommonJS build in one process', () => {
  it('each error is an instance of just the same classes in both', () => {
    const names = Object.keys(ours).filter((name) => name.endsWith('Error'));
    const classOf = (copy: object, name: string) => Reflect.get(copy, name) as new () => Error;
    const kinds = (copy: object, name: string) => {
      const error: unknown = Object.create(classOf(copy, name).prototype as object);
      return names.filter((other) => error instanceof classOf(ours, other));
    };
    expect(theirs.PermanentError).not.toBe(ours.PermanentError);
    for (const name of names) expect(kinds(theirs, name)).toEqual(kinds(ours, name));
  });

  it('a PermanentError of the other, or a subclass of it, is permanent', async () => {
    class Declined extends theirs.PermanentError {
      override name = 'Declined';
      override code = 'DECLINED';
    }
    expect([await statusFor(new theirs.PermanentError()), await statusFor(new Declined())]).toEqual([
      'failed',
      'failed',
    ]);
  });

  it("another library's class of that name is not", async () => {
    expect(await statusFor(new (class PermanentError extends Error {})())).toBe('retrying');
  });

  it("a user's subclass has only its own instances", () => {
    class Declined extends ours.PermanentError {}
    const values = [new Declined(), new ours.PermanentError(), new theirs.PermanentError(), null, 'text'];
    expect(values.map((value) => value instanceof Declined)).toEqual([true, false, false, false, false]);
  });

  it("runJob and runBatch take the other's jobs", async () => {
    const clients = clientsOf(await embeddedServer());
    await clients.producer().enqueueAll([{ name: 'a' }, { name: 'a' }]);
    const run = (job: ours.Job) => (job.id === 1 ? ours.runJob(job, () => 1) : ours.runBatch([job], () => 2));
    const jobs = theirs.reserves({ ...clients.options, tubes: ['a'] });
    expect(await lastValueFrom(jobs.pipe(take(2), mergeMap(run), toArray()))).toMatchObject([
      { result: 1 },
      { result: 2 },
    ]);
  });

  it("enqueueTo retries on the other's producer", async () => {
    const producer = new theirs.Producer(clientsOf(await deadServer()).options);
    let retries = 0;
    const retry = { count: 2, delay: () => of(retries++) };
    await expect(firstValueFrom(of(1).pipe(ours.enqueueTo(producer, 'a', { retry })))).rejects.toThrow(
      ours.EnqueueError,
    );
    expect(retries).toBe(2);
  });

  it("the dashboard knows the errors of the other's Admin", async () => {
    const { status } = await serve(
      createDashboard(new theirs.Admin(clientsOf(await deadServer()).options), { open: true }),
    );
    expect([await status('/api/failed?limit=0'), await status('/api/failed')]).toEqual([400, 503]);
  });
});
