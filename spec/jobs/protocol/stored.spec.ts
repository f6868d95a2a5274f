import { readFileSync } from 'node:fs';
import { firstValueFrom, NEVER, of } from 'rxjs';
import { fivebeansCodec, type Receipt, richCodec, stalkerCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, embeddedServer, outcomesOf } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { range } from '../faults/support.js';
import { replyTubes, watch } from '../reports/support.js';
import { setClock, visit } from '../schedules/support.js';

// These files are what a release wrote. Users have such jobs in their queues, so never change or delete one: a new
// format gets new files beside them.
const folder = new URL('fixtures/stored/', import.meta.url);
const stored = (name: string) => readFileSync(new URL(name, folder));

const ARGS = { to: 'Zoë 🎉', id: 1234567890123456789n, big: 1e21, tags: [], none: null };

describe('what a release has stored', () => {
  it.each([
    ['job-v1.json', stalkerCodec, ARGS],
    ['job-v1-empty-list.json', stalkerCodec, []],
    ['job-v1-fivebeans.json', fivebeansCodec, ARGS],
  ])('reads %s, and still writes it so', (file, codec, args) => {
    expect(codec.decode(stored(file))).toEqual({ name: 'mail.welcome', args });
    expect(codec.encode('mail.welcome', args)).toBe(stored(file).toString());
  });

  it('reads headers-v1-empty-list.json, and still writes it so', () => {
    const [body, headers] = [stored('headers-v1-empty-list.json'), { version: 1, attempts: 2 }];
    expect(richCodec.decode(body)).toEqual({ name: 'mail.welcome', args: [], headers });
    expect(richCodec.encode('mail.welcome', [], headers)).toBe(body.toString());
  });

  it('reads the result of report-v2.json', async () => {
    const clients = clientsOf(await embeddedServer());
    const wire = await clients.wire();
    const answer = firstValueFrom(clients.producer().request('ask'));
    await expect.poll(() => replyTubes(wire)).toHaveLength(1);
    await wire.put((await replyTubes(wire))[0]!, stored('report-v2.json'));
    expect(await answer).toStrictEqual({ at: new Date(0), pdf: Buffer.from('hi') });
  });

  it('reads pause-v1.json, and still writes it so', async () => {
    const clients = clientsOf(await embeddedServer());
    const [wire, admin] = [await clients.wire(), clients.admin()];
    await wire.put('signalstalk.pause.mail.welcome.49536bd1cbea', stored('pause-v1.json'), { delay: 600 });
    expect((await admin.stats()).tubes).toMatchObject([
      { name: 'mail.welcome', pausedSeconds: expect.closeTo(600, -2) as unknown },
    ]);

    await admin.pause('mail.welcome');
    expect([(await wire.send('peek 1')).line, (await wire.send('peek 2')).body]).toEqual([
      'NOT_FOUND',
      stored('pause-v1.json'),
    ]);
  });

  it('lists the failure of failure-v1.json, whole', async () => {
    const clients = clientsOf(await embeddedServer());
    const wire = await clients.wire();
    await wire.put('mail.welcome', stored('job-v1.json'));
    for (const command of ['watch mail.welcome', 'reserve', 'release 1 0 0', 'reserve', 'bury 1 0'])
      await wire.send(command);
    await wire.put('signalstalk.failed', stored('failure-v1.json'));

    expect((await clients.admin().failed()).jobs).toEqual([
      {
        ...{ id: 1, server: clients.servers[0], tube: 'mail.welcome', name: 'mail.welcome', args: ARGS, attempts: 2 },
        stamp: expect.any(String) as unknown,
        body: stored('job-v1.json').toString(),
        error: {
          name: 'Error',
          message: 'no mailbox',
          code: 'E_MAIL',
          stack: 'Error: no mailbox\n    at send (mail.js:1:1)',
        },
        failedAt: new Date('2026-12-21T12:00:00.123Z'),
      },
    ]);
  });
});

describe('headers, reports, markers and receipts of version 1', () => {
  const REPLY_TUBE = 'signalstalk.reply.5f2c9a7e01b3d4c6';
  const REPORTS = stored('reports-v1.jsonl').toString().trimEnd().split('\n');
  const TICK = 1797814800000;
  const digest = { id: 'mail.digest', timeZone: 'Europe/Paris', args: { to: 'Zoë' } };

  it('reads the headers of a request and of a tick', async () => {
    const clients = clientsOf(await embeddedServer());
    const wire = await clients.wire();
    await wire.send(`watch ${REPLY_TUBE}`);
    await wire.put('mail.welcome', stored('headers-v1-request.json'));
    await wire.put('mail.digest', stored('headers-v1-tick.json'));
    const consumer = clients
      .consumer({ attempts: 1 })
      .job('mail.welcome', () => Promise.reject(new Error('no mailbox')))
      .job('mail.digest', (_, job) => job.scheduledAt);
    const outcomes = outcomesOf(consumer);
    for (let left = 3; left > 0; left--) await consumer.drain().then(() => clients.admin().promote(1));

    expect(outcomes).toMatchObject([{ delay: 10 }, { result: new Date(TICK) }, { delay: 10 }, { status: 'failed' }]);
    expect(JSON.parse((await wire.send('reserve')).body.toString())).toMatchObject({ request: 1, kind: 'failed' });
  });

  it('writes the headers of a request so, and reads its reports', async () => {
    const clients = clientsOf(await embeddedServer());
    const [producer, wire] = [clients.producer(), await clients.wire()];
    const ask = () => watch(producer.request('mail.welcome', { to: 'Zoë' }, { attempts: 3, backoff: 10 })).all();
    const requests = Promise.all(range(4).map(ask));
    await expect.poll(() => wire.counts('mail.welcome')).toMatchObject({ ready: 4 });
    const [tube] = await replyTubes(wire);
    expect((await wire.send('peek 1')).body.toString()).toBe(
      stored('headers-v1-request.json').toString().replace(REPLY_TUBE, tube!),
    );

    for (const report of REPORTS) await wire.put(tube!, report);

    expect(await requests).toMatchObject([
      { values: [{ id: ARGS.id }, undefined], end: 'completed' },
      { values: ['Zoë'], end: 'completed' },
      { values: [], end: { code: 'JOB_FAILED', message: 'no mailbox' } },
      { values: [], end: { code: 'JOB_CANCELLED' } },
    ]);
  });

  it('writes reports so, and obeys the flags of a cancel', async () => {
    const clients = clientsOf(await embeddedServer());
    const wire = await clients.wire();
    for (const tube of [REPLY_TUBE, 'signalstalk.flag.cancel', 'signalstalk.flag.cancel.4'])
      await wire.send(`watch ${tube}`);
    for (const request of [1, 2, 3, 4]) {
      await wire.put(
        'a',
        JSON.stringify(['a', {}, { signalstalk: { version: 1, reply: { tube: REPLY_TUBE, request } } }]),
      );
    }
    await clients
      .consumer()
      .job('a', (_, job) =>
        job.id === 3 ? job.bury('no mailbox') : [of({ id: ARGS.id }, undefined), 'Zoë', 0, NEVER][job.id - 1],
      )
      .drain();

    const reports = await Promise.all(REPORTS.map(async () => (await wire.send('reserve')).body.toString()));
    const withoutRun = (report: string) => report.replace(/"run":"\w+\.\d+"/, '');
    expect(reports.map(withoutRun)).toEqual(REPORTS.map(withoutRun));
    expect(await wire.stats('stats-tube signalstalk.flag.cancel.4')).toMatchObject({ 'cmd-pause-tube': '1' });
  });

  it('writes a marker and a tick so', async () => {
    const clients = clientsOf(await embeddedServer());
    for (const time of [TICK - 1, TICK]) {
      setClock(time);
      const consumer = clients.consumer().schedule('mail.digest', '0 * * * *', digest);
      await consumer.start().then(() => consumer.stop());
    }
    const wire = await clients.wire();
    const marker = stored('marker-v1.json')
      .toString()
      .replace('186ffe15bb15895e', (await wire.stats())!.id!);
    expect((await wire.send('peek 2')).body).toEqual(stored('headers-v1-tick.json'));
    expect((await wire.send('peek 3')).body.toString()).toBe(marker);
  });

  it('lists, triggers and goes on from a marker', async () => {
    const clients = clientsOf(await embeddedServer());
    const [wire, admin] = [await clients.wire(), clients.admin()];
    await wire.put('signalstalk.schedule.mail.digest.a0d74c161125', stored('marker-v1.json'));
    await wire.send('watch signalstalk.flag.schedule.e28a1f4a48bb3295');
    // Only a marker that no worker declares is forgotten.
    setClock(TICK + 30 * 86_400_000);
    const [last, next] = [new Date(TICK), new Date(TICK + 3_600_000)];
    expect((await admin.schedules()).schedules).toMatchObject([{ id: 'mail.digest', workers: 1, last, next }]);

    setClock(TICK);
    const { id } = await admin.trigger('mail.digest');
    expect((await wire.send(`peek ${id}`)).body).toEqual(stored('headers-v1-tick.json'));
    await visit(next.getTime(), clients, '0 * * * *', digest);
    expect((await admin.schedules()).schedules).toMatchObject([{ last: next }]);
  });

  it.skipIf(noBeanstalkd)('writes a receipt so, and cancels by one', async () => {
    const server = await serverProcess({ binlog: true });
    const clients = clientsOf(server);
    const receipt = stored('receipt-v1.json').toString().replace('127.0.0.1:11300', server.address);
    const instance = (await (await clients.wire()).stats())!.id!;
    setClock(TICK);
    expect(JSON.stringify(await clients.producer().enqueue('mail.welcome'))).toBe(
      receipt.replace('186ffe15bb15895e', instance),
    );
    await server.restart();
    expect(await clients.producer().cancel(JSON.parse(receipt) as Receipt)).toBe(true);
  });
});
