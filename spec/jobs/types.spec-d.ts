import { bufferTime, filter, mergeMap, of } from 'rxjs';
import { Consumer, enqueueTo, type Job, Producer, type Receipt, reserves, runBatch, runJob } from 'signalstalk/jobs';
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
