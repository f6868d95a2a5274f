import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { concatMap, lastValueFrom, mergeMap, Subject, take } from 'rxjs';
import { enqueueTo, type Job, reserves, runBatch, runJob } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, embeddedServer, gate } from '../../support/queues.js';

async function setup(...tenants: string[]) {
  const clients = clientsOf(await embeddedServer());
  await clients.producer().enqueueAll(tenants.map((args) => ({ name: 'a', args })));
  const tenant = new AsyncLocalStorage<unknown>();
  const seen: string[] = [];
  const note = (step: string, who: unknown) =>
    void seen.push(`${step} of ${String(who)}: ${String(tenant.getStore())}`);
  return { clients, tenant, seen, note };
}

const each = (steps: string[], tenants: string[]) =>
  tenants.flatMap((who) => steps.map((step) => `${step} of ${who}: ${who}`)).sort();

describe("a job's AsyncLocalStorage store", () => {
  it.each([1, 4])('holds for the rest of the job and for no other, at concurrency %i', async (concurrency) => {
    const tenants = ['A', 'B', 'C', 'D', 'E', 'F'];
    const { clients, tenant, seen, note } = await setup(...tenants);
    const found: unknown[] = [];
    const consumer = clients
      .consumer({ concurrency, attempts: 1 })
      .use((_job, next) => (found.push(tenant.getStore()), next()))
      .before(() => nextTurn())
      .before((_name, who) => tenant.enterWith(who))
      .job('a', (who) => nextTurn().then(() => note('handler', who)))
      .after((_name, who) => Promise.reject(new Error(String(who))))
      .error((_error, _name, who) => note('error hook', who));
    consumer.outcomes.subscribe(({ job }) => note('outcome', job.args));

    await tenant.run('app', () => consumer.drain());

    expect(found).toEqual(tenants.map(() => 'app'));
    expect(seen.sort()).toEqual(each(['handler', 'error hook', 'outcome'], tenants));
  });

  it.each(['complete', 'error'] as const)('is its own after a shared Observable ends by %s', async (end) => {
    const { clients, tenant, seen, note } = await setup('A', 'B');
    const shared = new Subject<never>();
    let waiting = 0;
    const consumer = clients.consumer({ concurrency: 2, attempts: 1 }).before((_name, who) => {
      tenant.enterWith(who);
      if (++waiting === 2) void nextTurn().then(() => shared[end](new Error('no')));
      return shared;
    });
    consumer.job('a', (who) => note('next step', who)).error((_error, _name, who) => note('next step', who));

    await consumer.drain();

    expect(seen.sort()).toEqual(each(['next step'], ['A', 'B']));
  });

  it('is its own when another caller aborts it', async () => {
    const { clients, tenant, seen, note } = await setup('A');
    const started = gate();
    const consumer = clients.consumer().job('a', (who, job) => {
      tenant.enterWith(who);
      job.signal.addEventListener('abort', () => note('abort', who));
      started.open();
      return gate();
    });
    consumer.outcomes.subscribe(({ job }) => note('outcome', job.args));
    await consumer.start();
    await started;

    await tenant.run('operator', () => consumer.stop({ graceMs: 0 }));

    expect(seen.sort()).toEqual(each(['abort', 'outcome'], ['A']));
  });

  it.each([
    ['runJob', (job: Job, work: () => unknown) => runJob(job, work)],
    ['runBatch', (job: Job, work: () => unknown) => runBatch([job], work)],
  ])('does not reach the job that waits behind it for %s', async (_title, run) => {
    const { clients, tenant, seen, note } = await setup('A', 'B', 'C');
    const work = ({ args }: Job) => (note('start', args), tenant.enterWith(args), nextTurn());

    await reserves({ ...clients.options, tubes: ['a'], concurrency: 3 })
      .pipe(
        take(3),
        concatMap((job) => run(job, () => work(job))),
      )
      .forEach(() => undefined);

    expect(seen).toEqual(['A', 'B', 'C'].map((who) => `start of ${who}: undefined`));
  });

  it('can be entered around runJob', async () => {
    const { clients, tenant, seen, note } = await setup('A', 'B');
    const run = (job: Job) => tenant.run(job.args, () => lastValueFrom(runJob(job, () => note('work', job.args))));
    await lastValueFrom(reserves({ ...clients.options, tubes: ['a'] }).pipe(take(2), mergeMap(run)));
    expect(seen).toEqual(each(['work'], ['A', 'B']));
  });
});

it("gives enqueueTo's receipt the store of the caller that emitted the value", async () => {
  const { clients, tenant } = await setup();
  const values = new Subject<string>();
  const stores: unknown[] = [];
  const done = values.pipe(enqueueTo(clients.producer(), 'a'), take(2)).forEach(() => stores.push(tenant.getStore()));
  for (const who of ['A', 'B']) tenant.run(who, () => values.next(who));
  await done;
  expect(stores).toEqual(['A', 'B']);
});
