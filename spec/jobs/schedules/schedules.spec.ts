import { Consumer, fivebeansCodec, type Job } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, embeddedServer, gate, onBothServers, outcomesOf } from '../../support/queues.js';
import { range, rejectionOf } from '../faults/support.js';
import { declare, markersOn, setClock, takeTicks, visit } from './support.js';

const HOURLY = '0 * * * *';
const on = (time: string) => `2030-01-01T${time}Z`;

onBothServers('a schedule', (start) => {
  it('fires each tick once and never early, while workers come and go', async () => {
    const clients = clientsOf(await start());
    const ticks: number[] = [];
    const early: number[] = [];
    const worker = () => clients.consumer().schedule('tick', '* * * * * *', { overlap: 'allow' });
    await clients
      .consumer()
      .job('tick', (_, { scheduledAt }) => (Date.now() < +scheduledAt! ? early : ticks).push(+scheduledAt!))
      .start();
    await Promise.all(range(3).map(() => worker().start()));

    const comeAndGo = async () => {
      const passing = worker();
      while (ticks.length < 4) await passing.start().then(() => passing.stop());
    };
    await Promise.all([comeAndGo(), comeAndGo()]);

    expect(ticks[0]! % 1000).toBe(0);
    expect(ticks).toEqual([...new Set(ticks)].sort());
    expect([early, clients.logged]).toEqual([[], []]);
  });

  it('has one marker and one job for a tick, though many workers start at the same moment', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    for (const time of ['00:30', '01:00', '02:00']) {
      await Promise.all(range(12).map(() => visit(on(time), clients, HOURLY)));
    }
    expect(await takeTicks(wire)).toEqual(['01-01T01:00:00', '01-01T02:00:00']);
    expect(await markersOn(wire)).toEqual([1]);
  });

  it("makes jobs with its options, in the tube of the name's handler", async () => {
    const clients = clientsOf(await start());
    setClock(on('00:30'));
    const consumer = clients
      .consumer()
      .schedule('report:daily', HOURLY, { tube: 'unused', id: 'other' })
      .schedule('report', HOURLY, { args: { n: 1n }, pri: 3, ttr: 9, attempts: 1 })
      .job('report', () => Promise.reject(new Error('no')), { tube: 'reports' });
    const outcomes = outcomesOf(consumer);
    await consumer.start();
    setClock(on('01:00'));
    const job = { name: 'report', tube: 'reports', args: { n: 1n }, pri: 3, ttr: 9 };
    await expect.poll(() => outcomes).toMatchObject([{ status: 'failed', job }]);
    expect(outcomes[0]!.job.scheduledAt).toEqual(new Date(on('01:00')));
  });

  it.each([
    ['once', '05:30:00', ['01-01T05:00:00']],
    ['skip', '05:01:00', []],
    ['skip', '05:00:59', ['01-01T05:00:00']],
  ] as const)("with missed: '%s' and no worker until %s fires %j, and goes on", async (missed, back, ticks) => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    for (const time of ['00:30', back, back, '06:00']) await visit(on(time), clients, HOURLY, { missed });
    expect(await takeTicks(wire)).toEqual([...ticks, '01-01T06:00:00']);
  });

  it.each([
    ['waits', [], false],
    ['runs', ['reserve'], false],
    ['waits for a retry', ['reserve', 'release ID 0 500'], false],
    ['has failed', ['reserve', 'bury ID 0'], true],
    ['has completed', ['reserve', 'delete ID'], true],
  ])('by default fires only once its last job has ended: that job %s', async (_, commands, fires) => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    for (const time of ['00:30', '01:00']) await visit(on(time), clients, HOURLY, { overlap: undefined });
    await wire.send('watch tick');
    await wire.send('use tick');
    const id = (await wire.send('peek-ready')).line.split(' ')[1]!;
    for (const command of commands) await wire.send(command.replace('ID', id));

    await visit(on('02:00'), clients, HOURLY, { overlap: undefined });

    expect(await wire.stats('stats-tube tick')).toMatchObject({ 'total-jobs': fires ? '2' : '1' });
    expect((await clients.admin().schedules()).schedules).toMatchObject([
      { last: new Date(on(fires ? '02:00' : '01:00')) },
    ]);
  });

  it('catches up on nothing when its times change, but does when only its job changes', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await visit(on('00:30'), clients, HOURLY);
    await visit(on('03:20'), clients, '15 * * * *');
    await visit(on('06:20'), clients, '15 * * * *', { timeZone: 'Asia/Kolkata' });
    expect(await takeTicks(wire)).toEqual([]);
    await visit(on('07:00'), clients, '15 * * * *', { timeZone: 'Asia/Kolkata', args: { more: true } });
    expect(await takeTicks(wire)).toEqual(['01-01T06:45:00']);
  });

  it('follows the version that started last, and the older one again once that has stopped', async () => {
    const clients = clientsOf(await start());
    const [wire, admin] = [await clients.wire(), clients.admin()];
    const current = async () => (await admin.schedules()).schedules;
    setClock(on('00:30'));
    await declare(clients, HOURLY);
    const newer = await declare(clients, '10 * * * *');
    const looks = async () => Number((await wire.stats())!['cmd-peek-ready']);
    const before = await looks();

    setClock(on('01:00'));
    await expect.poll(looks).toBeGreaterThan(before + 1);
    setClock(on('01:10'));
    await expect.poll(current).toMatchObject([{ cron: '10 * * * *', last: new Date(on('01:10')) }]);
    await newer.stop();
    await expect.poll(current).toMatchObject([{ cron: HOURLY, workers: 1, next: new Date(on('02:00')) }]);

    expect(await takeTicks(wire)).toEqual(['01-01T01:10:00']);
  });

  it.each(['an admin', 'another schedule'])(
    'ends with its code, and after a week %s deletes its marker',
    async (who) => {
      const clients = clientsOf(await start());
      const [wire, admin] = [await clients.wire(), clients.admin()];
      await visit(on('00:30'), clients, HOURLY);
      await visit('2030-01-08T00:59Z', clients, '0 0 1 1 *', { id: 'yearly' });
      expect((await admin.schedules()).schedules).toMatchObject([
        { id: 'tick', workers: 0, next: undefined },
        { id: 'yearly' },
      ]);

      setClock('2030-01-08T01:00Z');
      await (who === 'an admin' ? admin.schedules() : declare(clients, '0 0 1 1 *', { id: 'yearly' }));

      expect(await markersOn(wire)).toEqual([1]);
      expect(await takeTicks(wire)).toEqual([]);
    },
  );

  it('is listed by Admin, which fires it now and leaves its next tick', async () => {
    const clients = clientsOf(await start(), await start());
    const admin = clients.admin();
    const ran = gate<Job>();
    setClock(on('00:30'));
    const options = { id: 'every hour: ünï', timeZone: 'Asia/Tokyo', args: { n: 1 } };
    await Promise.all([declare(clients, HOURLY, options), declare(clients, HOURLY, options)]);
    const listed = { id: options.id, name: 'tick', tube: 'tick', cron: HOURLY, timeZone: 'Asia/Tokyo', workers: 2 };
    const next = new Date(on('01:00'));
    expect(await admin.schedules()).toMatchObject({
      schedules: [{ ...listed, next, last: undefined }],
      unreachable: [],
    });

    const [receipt, second] = await Promise.all([admin.trigger(options.id), clients.admin().trigger(options.id)]);

    expect(await clients.producer().cancel(second)).toBe(true);
    await clients
      .consumer()
      .job('tick', (_, job) => ran.open(job))
      .drain();
    expect(await ran).toMatchObject({ ...receipt, args: { n: 1 } });
    expect((await ran).scheduledAt).toEqual(new Date(on('00:30')));
    expect((await admin.schedules()).schedules).toEqual([
      { ...listed, server: clients.servers[0], next, last: new Date(on('00:30')) },
    ]);
    expect((await admin.stats()).tubes.filter(({ name }) => name !== 'tick')).toEqual([]);
    expect(await rejectionOf(admin.trigger('other'))).toMatchObject({ code: 'INVALID_INPUT', field: 'id' });
  });
});

describe('a schedule', () => {
  it('is not started by drain', async () => {
    const clients = clientsOf(await embeddedServer());
    await clients
      .consumer()
      .job('tick', () => undefined)
      .schedule('tick', '* * * * * *')
      .drain();
    expect(await (await clients.wire()).stats()).toMatchObject({ 'total-jobs': '0' });
  });

  it('works without scheduledAt for a codec that carries no headers', async () => {
    const [codec, args] = [fivebeansCodec, { n: 1 }];
    const clients = clientsOf(await embeddedServer());
    for (const time of ['00:30', '01:00']) await visit(on(time), clients, HOURLY, { args }, { codec });
    await clients.admin().trigger('tick');
    const seen: unknown[] = [];
    await clients
      .consumer({ codec })
      .job('tick', (given, job) => seen.push([given, job.scheduledAt]))
      .drain();
    expect(seen).toEqual(range(2).map(() => [args, undefined]));
  });

  it.each([
    ['cron', /five fields/, '* * *', {}],
    ['cron', /five fields/, '', {}],
    ['cron', /five fields/, 5, {}],
    ['cron', /is wrong/, '61 * * * *', {}],
    ['cron', /is wrong/, '@reboot', {}],
    ['cron', /never fire/, '0 0 30 2 *', {}],
    ['cron', /never fire/, '0 0 31 4,6 *', {}],
    ['cron', /never fire/, '* 2 * 3 0#2', { timeZone: 'America/New_York' }],
    ['timeZone', /Europe\/Paris/, HOURLY, { timeZone: 'Mars/Olympus' }],
    ['tz', /Use timeZone/, HOURLY, { tz: 'UTC' }],
    ['missed', /"once" or "skip"/, HOURLY, { missed: 'all' }],
    ['overlap', /"skip" or "allow"/, HOURLY, { overlap: true }],
    ['delay', /no option "delay"/, HOURLY, { delay: 1 }],
    ['id', /1 to 200/, HOURLY, { id: '' }],
    ['id', /already/, HOURLY, { id: 'first' }],
    ['args.n', /NaN/, HOURLY, { args: { n: NaN } }],
  ])('is refused at once for its %s, with %s', (field, message, cron, options) => {
    const consumer = new Consumer().schedule('first', HOURLY);
    const declaring = () => consumer.schedule('tick', cron as string, options as never);
    expect(declaring).toThrow(expect.objectContaining({ code: 'INVALID_INPUT', field }));
    expect(declaring).toThrow(message);
  });

  it('cannot be added to a running consumer', async () => {
    const consumer = await declare(clientsOf(await embeddedServer()), HOURLY);
    expect(() => consumer.schedule('more', HOURLY)).toThrow(expect.objectContaining({ code: 'WRONG_STATE' }));
  });
});
