import { firstValueFrom, lastValueFrom, of, range, take, tap, toArray } from 'rxjs';
import { Signal } from 'signalstalk';
import { EnqueueError, enqueueTo, InvalidInputError } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { freePort } from '../../support/ports.js';
import { clientsOf, onBothServers } from '../../support/queues.js';

onBothServers('enqueueTo', (start) => {
  it('stores each value in order, with its options, and emits the receipts', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();

    const receipts = await lastValueFrom(
      range(1, 2000).pipe(enqueueTo(clients.producer(), 'n', { pri: 9 }), toArray()),
    );

    const bodies = await Promise.all(receipts.map(({ id }) => wire.send(`peek ${id}`)));
    expect(bodies.map(({ body }) => body.toString())).toEqual(Array.from({ length: 2000 }, (_, n) => `["n",${n + 1}]`));
    expect(await wire.stats('stats-job 2000')).toMatchObject({ pri: '9' });
  });

  it('stores a value as it was emitted, though it changes while it waits', async () => {
    const clients = clientsOf(await start());
    const signal = new Signal<[{ n: number }]>();
    const stored = firstValueFrom(signal.pipe(enqueueTo(clients.producer(), 'n'), take(3), toArray()));

    for (const value = { n: 1 }; value.n <= 3; value.n++) signal.emit(value);

    await stored;
    expect((await (await clients.wire()).send('peek 2')).body.toString()).toBe('["n",{"n":2}]');
  });

  it('stores the values that wait before the producer closes', async () => {
    const clients = clientsOf(await start());
    const producer = clients.producer();
    const signal = new Signal<[number]>();
    signal.pipe(enqueueTo(producer, 'n')).subscribe();

    for (const n of [1, 2, 3]) signal.emit(n);
    await producer.close();

    expect(await (await clients.wire()).counts('n')).toMatchObject({ ready: 3 });
  });

  it('lets the producer close after it is unsubscribed with values waiting', async () => {
    const clients = clientsOf(await start());
    const producer = clients.producer();
    await firstValueFrom(of(1, 2, 3).pipe(enqueueTo(producer, 'n')));
    await producer.close();
    expect(await (await clients.wire()).counts('n')).toMatchObject({ ready: 1 });
  });

  it('fails on a bad value after storing those before it, and does not retry it', async () => {
    const clients = clientsOf(await start());
    const ids: number[] = [];
    const receipts = of(1, 2, NaN, 4).pipe(
      enqueueTo(clients.producer(), 'n', { retry: {} }),
      tap(({ id }) => ids.push(id)),
    );
    await expect(lastValueFrom(receipts)).rejects.toThrow(InvalidInputError);
    expect(ids).toEqual([1, 2]);
  });

  it('does not retry a job that is too big', async () => {
    const producer = clientsOf(await start({ maxJobSize: 10 })).producer();
    const receipts = of('far too long').pipe(enqueueTo(producer, 'n', { retry: {} }));
    await expect(lastValueFrom(receipts)).rejects.toMatchObject({ code: 'JOB_TOO_BIG' });
  });
});

it('fails with an EnqueueError that carries the job, once its retries are used up', async () => {
  const producer = clientsOf({ address: `127.0.0.1:${await freePort()}` }).producer();
  const retried: number[] = [];
  const delay = (_error: unknown, count: number) => of(retried.push(count));

  const failed = lastValueFrom(of({ n: 1 }).pipe(enqueueTo(producer, 'n', { ttr: 5, retry: { count: 2, delay } })));

  await expect(failed).rejects.toThrow(EnqueueError);
  await expect(failed).rejects.toMatchObject({ job: { name: 'n', args: { n: 1 }, tube: 'n', ttr: 5, pri: 65536 } });
  expect(retried).toEqual([1, 2]);
});

it('refuses a bad name when the operator is built', () => {
  expect(() => enqueueTo(clientsOf({ address: '127.0.0.1:1' }).producer(), 'a:b')).toThrow('contains ":"');
});
