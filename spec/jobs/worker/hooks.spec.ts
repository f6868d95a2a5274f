import { AsyncLocalStorage } from 'node:async_hooks';
import { defer, observeOn, of, asyncScheduler, throwError } from 'rxjs';
import { SchemaError, StateError, UnknownJobError, UnreadableJobError } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { clientsOf, gate, nextOutcomes, onBothServers, outcomesOf } from '../../support/queues.js';

const EMPTY_TUBE = { ready: 0, reserved: 0, delayed: 0, buried: 0 };
const fail = (message: string) => () => {
  throw new Error(message);
};

onBothServers('Consumer', (start) => {
  it('runs the before hooks, the handler and the after hooks in turn, and deletes the job', async () => {
    const clients = clientsOf(await start());
    const calls: unknown[][] = [];
    const note =
      (step: string) =>
      async (...args: unknown[]) => {
        await new Promise(setImmediate);
        calls.push([step, ...args.slice(0, -1)]);
        return step;
      };
    const consumer = clients.consumer().after(note('after')).before(note('first')).job('a', note('handler'));
    consumer.before(() => defer(() => of(calls.push(['second']))).pipe(observeOn(asyncScheduler)));
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a', { n: 1 }, { pri: 5, ttr: 30 });

    await consumer.drain();

    const args = { n: 1 };
    expect(calls).toEqual([['first', 'a', args], ['second'], ['handler', args], ['after', 'a', args]]);
    const job = { id: 1, server: clients.servers[0], tube: 'a', name: 'a', args, attempt: 1, pri: 5, ttr: 30 };
    expect(outcomes).toMatchObject([{ status: 'completed', result: 'handler', job }]);
    expect(await (await clients.wire()).stats('stats-job 1')).toBeUndefined();
  });

  it('watches exactly the tubes of its jobs', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await wire.send('watch elsewhere');
    await wire.send('ignore default');
    await wire.put('default', '["a"]');
    const consumer = clients.consumer().job('007', () => 1);

    await consumer.job('a:b', () => 1, { tube: 'shared' }).start();

    const watching = async (tube: string) => (await wire.stats(`stats-tube ${tube}`))?.['current-watching'];
    expect(await Promise.all(['007', 'shared', 'default'].map(watching))).toEqual(['1', '1', '0']);
    expect(await wire.stats()).toMatchObject({ 'current-tubes': '4' });
    const next = nextOutcomes(consumer, 1);
    await clients.producer().enqueue('007');
    expect(await next).toMatchObject([{ status: 'completed', job: { tube: '007' } }]);
    expect(await wire.counts('default')).toMatchObject({ ready: 1 });
  });

  it.each(['before', 'handler', 'after'])('skips the rest and runs the error hooks when %s throws', async (broken) => {
    const clients = clientsOf(await start());
    const calls: string[] = [];
    const step = (name: string) => () => {
      calls.push(name);
      if (name === broken) throw new Error(name);
    };
    const consumer = clients.consumer({ attempts: 1 }).before(step('before')).job('a', step('handler'));
    consumer.after(step('after')).after(step('last'));
    consumer.error((error, name, args, job) => calls.push(`${String(error)} ${name} ${String(args)} ${job.id}`));
    await clients.producer().enqueue('a', 'x');

    await consumer.drain();

    const steps = ['before', 'handler', 'after'];
    expect(calls).toEqual([...steps.slice(0, steps.indexOf(broken) + 1), `Error: ${broken} a x 1`]);
  });

  it.each<[string, () => unknown, object]>([
    ['a value', () => 1, { status: 'completed', result: 1 }],
    ['an array, as it is', () => [1, 2], { status: 'completed', result: [1, 2] }],
    ['the last value of an Observable', () => of(1, 2), { status: 'completed', result: 2 }],
    ['an Observable in a promise', () => Promise.resolve(of(3)), { status: 'completed', result: 3 }],
    ['an Observable that fails', () => throwError(() => 'no'), { status: 'failed', error: 'no' }],
    ['a promise that rejects with nothing', () => Promise.reject(undefined as never), { status: 'failed' }],
  ])('follows a handler that returns %s', async (_what, handler, outcome) => {
    const clients = clientsOf(await start());
    const consumer = clients.consumer({ attempts: 1 }).job('a', handler);
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a');
    await consumer.drain();
    expect(outcomes).toMatchObject([outcome]);
  });

  it('wraps hooks and handler in its middleware, the first outermost', async () => {
    const clients = clientsOf(await start());
    const context = new AsyncLocalStorage<number>();
    const calls: string[] = [];
    const consumer = clients
      .consumer()
      .use(async (job, next) => `<${String(await context.run(job.id, next))}>`)
      .use(async (_job, next) => next().catch((error: unknown) => (error as Error).message))
      .before(async () => calls.push(`before ${await Promise.resolve(String(context.getStore()))}`))
      .job('a', () => calls.push(`handler ${String(context.getStore())}`))
      .after(fail('rescued'));
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a');

    await consumer.drain();

    expect(calls).toEqual(['before 1', 'handler 1']);
    expect(outcomes).toMatchObject([{ status: 'completed', result: '<rescued>' }]);
  });

  it("gives hooks and handler the schema's output", async () => {
    const clients = clientsOf(await start());
    const seen: unknown[] = [];
    const schema = z.object({ at: z.coerce.date() }).refine(() => Promise.resolve(true));
    const consumer = clients.consumer().before((_name, args) => seen.push(args));
    consumer.job('a', (args, job) => seen.push(args.at.getTime(), job.args), { schema });
    await clients.producer().enqueue('a', { at: new Date(5) });
    await consumer.drain();
    expect(seen).toEqual([{ at: new Date(5) }, 5, { at: new Date(5) }]);
  });

  it('buries and reports what it cannot read, has no handler for or fails the schema, and goes on', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const errors: unknown[] = [];
    const consumer = clients.consumer({ attempts: 1, onFailure: 'delete' }).error((error) => errors.push(error));
    consumer.job('a', ({ n }) => n, { attempts: 5, schema: z.object({ n: z.number() }) });
    const outcomes = outcomesOf(consumer);
    for (const body of ['\x1b[2Jnot json', '["other",{}]', '["a",{"n":"x"}]', '["a",{"n":4}]'])
      await wire.put('a', body);

    await consumer.drain();

    expect(outcomes.map(({ status }) => status)).toEqual(['failed', 'failed', 'failed', 'completed']);
    expect(errors).toEqual([expect.any(UnreadableJobError), expect.any(UnknownJobError), expect.any(SchemaError)]);
    expect(await wire.counts('a')).toEqual({ ...EMPTY_TUBE, buried: 3 });
    expect(clients.logged).toEqual([
      expect.stringMatching(/^signalstalk: Job 1@\S+ in a failed. The job's body cannot be read: \P{Cc}+$/u),
      expect.stringContaining('No handler for the job "other"'),
      expect.stringContaining('args.n: '),
    ]);
    const { jobs } = await clients.admin().failed();
    expect(jobs.map(({ error }) => error.code)).toEqual(['SCHEMA_FAILED', 'UNKNOWN_JOB', 'UNREADABLE_JOB']);
  });

  it('logs a failed job unless an error hook has heard of it', async () => {
    const clients = clientsOf(await start());
    const consumer = clients.consumer({ attempts: 1 }).job('a', fail('boom'));
    await clients.producer().enqueue('a');
    await consumer.drain();
    await clients.producer().enqueue('a');
    await consumer.error(() => undefined).drain();
    expect(clients.logged).toEqual([`signalstalk: Job 1@${clients.servers[0]!} in a failed. boom`]);
  });

  it('logs a failed job although something subscribes to the outcomes', async () => {
    const clients = clientsOf(await start());
    const consumer = clients.consumer({ attempts: 1 }).job('a', fail('boom'));
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a');
    await consumer.drain();
    expect(outcomes).toMatchObject([{ status: 'failed' }]);
    expect(clients.logged).toEqual([`signalstalk: Job 1@${clients.servers[0]!} in a failed. boom`]);
  });

  it('is not disturbed by an error hook, an outcomes slot or a logger that throws', async () => {
    const clients = clientsOf(await start());
    const logged: string[] = [];
    const error = (message: string) => {
      logged.push(message);
      throw new Error('logger');
    };
    const hooks: string[] = [];
    const consumer = clients.consumer({ backoff: 0, logger: { error } });
    consumer.job('a', (_args, job) => job.attempt > 1 || fail('first try')());
    consumer.error(fail('hook')).error(() => Promise.reject(new Error('async hook')));
    consumer.error(() => hooks.push('last hook'));
    consumer.outcomes.connect(fail('slot'));
    consumer.outcomes.connect(() => Promise.reject(new Error('async slot')));
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a');

    await consumer.drain();

    expect(outcomes.map(({ status }) => status)).toEqual(['retrying', 'completed']);
    expect(hooks).toEqual(['last hook']);
    expect(new Set(logged.map((line) => line.split(': ').at(-1)))).toEqual(
      new Set(['hook', 'async hook', 'slot', 'async slot']),
    );
  });

  it('goes on while an error hook hangs, and waits for the hook when it stops', async () => {
    const clients = clientsOf(await start());
    const hook = gate();
    const order: string[] = [];
    const consumer = clients.consumer({ attempts: 1 }).job('a', fail('boom'));
    consumer.error(() => hook.then(() => order.push('hook')));
    const both = nextOutcomes(consumer, 2);
    await clients.producer().enqueueAll([{ name: 'a' }, { name: 'a' }]);
    await consumer.start();
    await both;

    const stopped = consumer.stop().then(() => order.push('stopped'));
    const wire = await clients.wire();
    await expect.poll(() => wire.stats()).toMatchObject({ 'current-workers': '0' });
    hook.open();
    await stopped;

    expect(order).toEqual(['hook', 'hook', 'stopped']);
  });

  it('says so when it has no jobs, or gets one while it runs', async () => {
    const consumer = clientsOf(await start()).consumer();
    await expect(consumer.start()).rejects.toThrow('has no jobs');
    await consumer.job('a', () => 1).start();
    expect(() => consumer.job('b', () => 1)).toThrow(StateError);
  });
});
