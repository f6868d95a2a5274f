import { firstValueFrom, of, range as numbers, map } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { clientsOf, embeddedServer, gate, nextOutcomes } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { speedUp } from '../../support/timings.js';
import type { Wire } from '../../support/wire.js';
import { range } from '../faults/support.js';
import { watch } from './support.js';

const TUBE = 'signalstalk.reply.0123456789abcdef';
const ROW = 'x'.repeat(50_000);

/** A request whose caller reads nothing. It is dead unless the wire watches `TUBE`. */
const putRequest = (wire: Wire, request = 1) =>
  wire.put('export', JSON.stringify(['export', {}, { signalstalk: { version: 1, reply: { tube: TUBE, request } } }]));

async function* rows(count: number, value: unknown = ROW) {
  for (let row = 0; row < count; row++) yield await value;
}

describe('requests whose caller has died', () => {
  it('hold up no job, and cost the worker one connection', async () => {
    const clients = clientsOf(await serverProcess());
    const wire = await clients.wire();
    for (const request of range(40)) await putRequest(wire, request);
    const consumer = clients.consumer().job('export', () => rows(100, 1));

    await Promise.all([nextOutcomes(consumer, 40, 'completed'), consumer.start()]);

    // The sweep, which takes seconds, has yet to end.
    expect(await wire.stats(`stats-tube ${TUBE}`)).toMatchObject({ 'cmd-delete': '0' });
    await consumer.stop();
    expect(await wire.counts(TUBE)).toMatchObject({ ready: 0 });
    expect(Number((await wire.stats())?.['total-connections'])).toBeLessThan(8);
  });

  it('leave a bounded amount on the server', async () => {
    const clients = clientsOf(await serverProcess());
    const wire = await clients.wire();
    await putRequest(wire);
    const consumer = clients.consumer().job('export', () => rows(3000));
    await Promise.all([nextOutcomes(consumer, 1, 'completed'), consumer.start()]);
    expect(Number((await wire.stats())?.['cmd-put'])).toBeLessThan(800);
  });
});

describe('a request whose caller reads slowly', () => {
  it('holds its generator back, and loses no value', async () => {
    const clients = clientsOf(await serverProcess());
    const [wire, reader] = [await clients.wire(), await clients.wire()];
    for (const command of [`watch ${TUBE}`, 'ignore default']) await reader.send(command);
    await putRequest(wire);
    await clients
      .consumer()
      .job('export', () => rows(1000))
      .start();
    await expect.poll(async () => (await wire.counts(TUBE)).ready).toBeGreaterThan(600);

    for (const index of range(1001)) {
      if (index % 100 === 0) expect((await wire.counts(TUBE)).ready).toBeLessThan(800);
      const { line, body } = await reader.send('reserve');
      expect(body.toString().slice(0, 120)).toContain(`"index":${index},"kind":"${index < 1000 ? 'value' : 'end'}"`);
      await reader.send(`delete ${line.split(' ')[1]}`);
    }
  });

  it.each([
    ['a generator that has waited for too long', () => rows(5000)],
    ['an Observable, which cannot wait', () => numbers(0, 5000).pipe(map(() => ROW))],
  ])('fails %s', async (_, handler) => {
    speedUp(20, 'requestTimings');
    const clients = clientsOf(await serverProcess());
    const wire = await clients.wire();
    await wire.send(`watch ${TUBE}`);
    await putRequest(wire);
    const consumer = clients.consumer().job('export', handler);

    const [[outcome]] = await Promise.all([nextOutcomes(consumer, 1), consumer.start()]);

    expect(outcome).toMatchObject({ status: 'failed', error: { code: 'CALLER_TOO_SLOW' } });
    expect((await wire.counts(TUBE)).ready).toBeLessThan(1400);
  });
});

describe("a request's stream", () => {
  it('that gives one value and ends is not cancelled by firstValueFrom', async () => {
    const clients = clientsOf(await embeddedServer());
    const [wire, go, audit] = [await clients.wire(), gate(), vi.fn()];
    const consumer = clients
      .consumer()
      .job('pay', () => of('paid'))
      .after(() => go)
      .after(audit);
    await consumer.start();
    const ended = nextOutcomes(consumer, 1);

    expect(await firstValueFrom(clients.producer().request('pay'))).toBe('paid');
    const looks = async () => Number((await wire.stats())?.['cmd-stats-tube']);
    await expect.poll(() => wire.stats('stats-tube signalstalk.flag.cancel.1')).toBeDefined();
    await expect.poll(looks, { interval: 100 }).toBeGreaterThan((await looks()) + 4);
    go.open();

    expect(await ended).toMatchObject([{ status: 'completed' }]);
    expect(audit).toHaveBeenCalledOnce();
  });

  it('has its time limit restarted by each value', async () => {
    const clients = clientsOf(await embeddedServer());
    const wire = await clients.wire();
    await clients
      .consumer()
      .job('long', async function* () {
        while (Number((await wire.stats('stats-job 1'))?.age) < 3) yield 'more';
      })
      .start();
    expect(await watch(clients.producer().request('long', {}, { ttr: 2 })).ended).toBe('completed');
    expect(await wire.stats()).toMatchObject({ 'job-timeouts': '0' });
  });
});
