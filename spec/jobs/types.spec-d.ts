import { bufferTime, filter, mergeMap, type Observable, of } from 'rxjs';
import {
  Consumer,
  EnqueueError,
  enqueueTo,
  type Job,
  type JobName,
  type NewJob,
  Producer,
  type Receipt,
  reserves,
  runBatch,
  runJob,
} from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';
import { describe, expectTypeOf, it } from 'vitest';
import { z } from 'zod';

interface Jobs {
  mail: { to: string };
  resize: { width: number };
  ping: { verbose?: boolean };
}

describe('a producer with a job map', () => {
  const producer = new Producer<Jobs>();

  it('checks names and arguments', () => {
    expectTypeOf(producer.enqueue('mail', { to: 'a' }, { ttr: 5 })).toEqualTypeOf<Promise<Receipt>>();
    void producer.enqueue('ping');
    void producer.enqueueAll([{ name: 'ping' }, { name: 'resize', args: { width: 1 }, pri: 1 }]);
    // @ts-expect-error unknown name
    void producer.enqueue('male', { to: 'a' });
    // @ts-expect-error the arguments of another job
    void producer.tryEnqueue('mail', { width: 1 });
    // @ts-expect-error missing arguments
    void producer.enqueue('mail');
    // @ts-expect-error the arguments of another job
    void producer.enqueueAll([{ name: 'mail', args: { width: 1 } }]);
  });

  it('checks what flows into enqueueTo', () => {
    of({ to: 'a', more: 1 }).pipe(enqueueTo(producer, 'mail'));
    // @ts-expect-error the arguments of another job
    of({ width: 1 }).pipe(enqueueTo(producer, 'mail'));
    // @ts-expect-error unknown name
    enqueueTo(producer, 'male');
  });
});

describe('a consumer', () => {
  it('infers the arguments of a handler from its name', () => {
    new Consumer<Jobs>().job('mail', (args, job) => {
      expectTypeOf(args).toEqualTypeOf<{ to: string }>();
      expectTypeOf(job).toEqualTypeOf<Job<{ to: string }, 'mail'>>();
    });
    // @ts-expect-error the handler needs more than the job has
    new Consumer<Jobs>().job('mail', (args: { to: string; cc: string }) => args);
    // @ts-expect-error unknown name
    new Consumer<Jobs>().job('male', () => 1);
  });

  it('infers them from a schema, which must fit the job map', () => {
    const schema = z.object({ width: z.number() });
    new Consumer().job('any', (args) => expectTypeOf(args).toEqualTypeOf<{ width: number }>(), { schema });
    // @ts-expect-error the schema of another job
    new Consumer<Jobs>().job('mail', () => 1, { schema });
  });

  it('narrows the job in hooks and outcomes', () => {
    const consumer = new Consumer<Jobs>().before((name, _args, job) => {
      expectTypeOf(name).toEqualTypeOf<keyof Jobs>();
      if (job.name === 'resize') expectTypeOf(job.args).toEqualTypeOf<{ width: number }>();
    });
    consumer.outcomes.connect((outcome) => {
      if (outcome.job.name === 'mail') expectTypeOf(outcome.job.args).toEqualTypeOf<{ to: string }>();
      if (outcome.status === 'retrying') expectTypeOf(outcome.delay).toBeNumber();
    });
  });

  it('takes any name without a job map, and leaks no any', () => {
    new Consumer().job('whatever', (args) => expectTypeOf(args).toBeUnknown());
    void new Producer().enqueue('whatever', [1, 'two']);
  });
});

describe('job streams', () => {
  const jobs = reserves<Jobs>({ tubes: ['mail', 'resize'] });

  it('narrow args by name', () => {
    jobs.pipe(
      mergeMap((job) => runJob(job, (same) => same.name === 'mail' && expectTypeOf(same.args.to).toBeString())),
    );
    jobs
      .pipe(
        filter((job) => job.name === 'resize'),
        bufferTime(1),
        mergeMap((batch) => runBatch(batch, (all) => all.map(({ args }) => args.width))),
      )
      .subscribe(({ job }) => expectTypeOf(job.args).toEqualTypeOf<{ width: number }>());
  });
});

describe('a map of values', () => {
  interface Values {
    resize: { done: number };
  }
  const producer = new Producer<Jobs, Values>();
  const consumer = new Consumer<Jobs, Values>();

  it('types what a request emits', () => {
    expectTypeOf(producer.request('resize', { width: 1 }, { withinMs: 5 })).toEqualTypeOf<
      Observable<{ done: number }>
    >();
    expectTypeOf(producer.request('ping')).toEqualTypeOf<Observable<unknown>>();
    expectTypeOf(new Producer<Jobs>().request('ping')).toEqualTypeOf<Observable<unknown>>();
    // @ts-expect-error missing arguments
    producer.request('resize');
  });

  it('checks what a handler gives', () => {
    consumer.job('resize', ({ width }) => ({ done: width }));
    consumer.job('resize', () => Promise.resolve(of({ done: 1 })));
    consumer.job('resize', async function* () {
      yield await Promise.resolve({ done: 1 });
    });
    consumer.job('ping', () => undefined);
    // @ts-expect-error another value
    consumer.job('resize', () => of('done'));
    // @ts-expect-error another value
    consumer.job('resize', async function* () {
      yield await Promise.resolve('done');
    });
  });

  it('does not keep a producer or a consumer from code that knows only the jobs', async () => {
    expectTypeOf(producer).toExtend<Producer<Jobs>>();
    expectTypeOf(consumer).toExtend<Consumer<Jobs>>();
    of({ to: 'a' }).pipe(enqueueTo(producer, 'mail'));
    const queue = await testQueue<Jobs, Values>();
    expectTypeOf(queue.producer).toEqualTypeOf<Producer<Jobs, Values>>();
    void queue.run(consumer);
  });

  it('is not needed by generic code', () => {
    const add = <J, Name extends JobName<J>>(to: Consumer<J>, name: Name, handler: (args: J[Name]) => unknown) =>
      to.job(name, handler);
    expectTypeOf(add(new Consumer<Jobs>(), 'mail', ({ to }) => to)).toEqualTypeOf<Consumer<Jobs>>();
  });
});

describe("a job's options", () => {
  it('are checked in a list of jobs', () => {
    const producer = new Producer<Jobs>();
    void producer.enqueueAll([{ name: 'ping', at: new Date(), attempts: 2, backoff: 1 }]);
    // @ts-expect-error text is no Date
    void producer.enqueueAll([{ name: 'ping', at: 'noon' }]);
  });

  it('leave NewJob a type that can be extended', () => {
    interface Row extends NewJob {
      line: number;
    }
    const row: Row = { name: 'a', line: 1, attempts: 2 };
    expectTypeOf(row).toExtend<NewJob>();
  });

  it('need not all be given for an EnqueueError', () => {
    const job = { name: 'a', args: {}, tube: 'a', pri: 1, delay: 0, ttr: 1 };
    expectTypeOf(new EnqueueError(job, []).job).toEqualTypeOf<Required<NewJob>>();
  });

  it("leave a consumer's settings fit for a producer", () => {
    const settings = { servers: 'a', backoff: () => 1 };
    expectTypeOf(new Producer(settings)).toEqualTypeOf<Producer>();
  });
});

describe('a schedule', () => {
  it('has the arguments of its job', () => {
    const consumer = new Consumer<Jobs>().schedule('ping', '@daily').schedule('mail', '@daily', { args: { to: 'a' } });
    // @ts-expect-error missing arguments
    consumer.schedule('mail', '@daily', { id: 'a' });
    // @ts-expect-error the arguments of another job
    consumer.schedule('mail', '@daily', { args: { width: 1 } });
    // @ts-expect-error its expression says when
    consumer.schedule('ping', '@daily', { delay: 1 });
  });
});
