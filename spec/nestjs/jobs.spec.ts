import { Injectable } from '@nestjs/common';
import { lastValueFrom, range, toArray } from 'rxjs';
import { Admin, Consumer, type Job, Producer } from 'signalstalk/jobs';
import { OnJob, OnSchedule } from 'signalstalk/nestjs';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { gate, nextOutcomes, onBothServers } from '../support/queues.js';
import { Wire } from '../support/wire.js';
import { aServer, boot, run } from './support.js';

onBothServers('@OnJob', (start) => {
  it('calls the method of the injected instance with the arguments and the job, and retries it', async () => {
    @Injectable()
    class Greeting {
      readonly word = 'Hello';
    }
    @Injectable()
    class Mailer {
      constructor(private readonly greeting: Greeting) {}
      @OnJob('mail', { backoff: 0 })
      send({ to }: { to: string }, job: Job) {
        if (job.attempt === 1) throw new Error('busy');
        return `${this.greeting.word}, ${to}`;
      }
    }
    const app = await boot({ providers: [Greeting, Mailer] }, { servers: (await start()).address, work: true });
    const outcomes = nextOutcomes(app.get(Consumer), 2);
    await app.get<Producer>(Producer).enqueue('mail', { to: 'Ada' });
    expect(await outcomes).toMatchObject([{ status: 'retrying' }, { status: 'completed', result: 'Hello, Ada' }]);
  });
});

describe('@OnJob', () => {
  it('takes the options of a handler', async () => {
    class Strict {
      @OnJob('count', { tube: 'numbers', schema: z.coerce.number() })
      count(count: number) {
        return count;
      }
    }
    const app = await boot({ providers: [Strict] });
    await app.get<Producer>(Producer).enqueue('count', '7', { tube: 'numbers' });
    expect(await run(app)).toEqual([7]);
  });

  it('answers a request with each value of an Observable', async () => {
    class Counter {
      @OnJob('count')
      count(to: number) {
        return range(1, to);
      }
    }
    const app = await boot({ providers: [Counter] }, { work: true });
    expect(await lastValueFrom(app.get<Producer>(Producer).request('count', 3).pipe(toArray()))).toEqual([1, 2, 3]);
  });
});

describe('@OnSchedule', () => {
  it('calls the method at each tick, with the arguments and in the tube of the schedule', async () => {
    const called = gate<Job>();
    class Reports {
      @OnSchedule('report', '* * * * * *', { args: { team: 'sales' }, tube: 'reports' })
      send(_: unknown, job: Job) {
        called.open(job);
      }
    }
    await boot({ providers: [Reports] }, { work: true });
    const { args, tube, scheduledAt } = await called;
    expect([args, tube]).toEqual([{ team: 'sales' }, 'reports']);
    expect(scheduledAt).toBeInstanceOf(Date);
  });

  it("shares one handler with @OnJob and other schedules, and defaults to the module's pri and ttr", async () => {
    const servers = await aServer();
    const wire = await Wire.open(servers);
    class Reports {
      @OnSchedule('report', '@yearly', { id: 'usual' })
      @OnSchedule('report', '@yearly', { id: 'own', pri: 1, ttr: 30 })
      @OnJob('report', { tube: 'reports' })
      async send(_: unknown, job: Job) {
        const { tube, pri, ttr } = (await wire.stats(`stats-job ${job.id}`))!;
        return [tube, pri, ttr].join();
      }
    }
    const app = await boot({ providers: [Reports] }, { servers, work: true, pri: 9, ttr: 600 });
    const admin = app.get(Admin);
    await expect.poll(async () => (await admin.schedules()).schedules).toHaveLength(2);
    const resultOf = async (id: string) =>
      (await Promise.all([nextOutcomes(app.get(Consumer), 1), admin.trigger(id)]))[0];

    expect(await resultOf('usual')).toMatchObject([{ result: 'reports,9,600' }]);
    expect(await resultOf('own')).toMatchObject([{ result: 'reports,1,30' }]);
  });
});
