import { AsyncLocalStorage } from 'node:async_hooks';
import { EMPTY, from, lastValueFrom, of, Subject, take, takeUntil, tap, toArray } from 'rxjs';
import { enqueueTo, type EnqueueToOptions, type Receipt } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { inSpan, traced } from '../../otel/support.js';
import { connectSqlite } from '../../outbox/support/engines.js';
import { outboxOn } from '../../outbox/support/setup.js';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, onBothServers } from '../../support/queues.js';
import { Wire } from '../../support/wire.js';
import { argsOn, countsOn, range, rejectionOf } from '../faults/support.js';
import { argsOf, between, putsThrough, refuse, streamTo, withholdAnswers } from './window-support.js';

onBothServers("enqueueTo's window", (start) => {
  async function setup(options?: EnqueueToOptions) {
    const server = await start();
    const proxy = await Proxy.before(server);
    const producer = clientsOf(proxy).producer();
    return { server, proxy, producer, stream: streamTo(producer, options) };
  }

  it.each([
    [0, 1],
    [9, 10],
    [1500, 1024],
  ])('after %i stored jobs has room for %i in flight', async (stored, size) => {
    const { server, proxy, producer, stream } = await setup();
    await producer.enqueue('other');
    await stream.warm(stored);
    const release = withholdAnswers(proxy);

    stream.emit(2000);
    // It shares the connection, so it arrives behind all that the stream has sent.
    void producer.enqueue('last');

    await expect.poll(() => proxy.passages[0]?.sent).toContain('["last"');
    expect(putsThrough(proxy) - stored - 2).toBe(size);
    release.open();
    await stream.confirmed();
    expect(await argsOf(stream.receipts)).toEqual(range(stored + 2000));
    expect(await argsOn(server, 'n')).toEqual(range(stored + 2000));
  });

  it('sends a value as it comes, while earlier ones are unanswered', async () => {
    const { proxy, stream } = await setup();
    await stream.warm(5);
    void withholdAnswers(proxy);
    for (const puts of [6, 7, 8]) {
      stream.emit(1);
      await expect.poll(() => putsThrough(proxy)).toBe(puts);
    }
  });

  it.each([
    ['bad', NaN, 'INVALID_INPUT'],
    ['too big', 'x'.repeat(200), 'JOB_TOO_BIG'],
  ])('emits the jobs before a value that is %s, and sends none behind it', async (_title, bad, code) => {
    const server = await start({ maxJobSize: 100 });
    const producer = clientsOf(server).producer();
    const ids: number[] = [];

    const stored = from([...range(50), bad, ...range(50)]).pipe(enqueueTo(producer, 'n', { retry: {} }));

    await expect(stored.forEach(({ id }) => void ids.push(id))).rejects.toMatchObject({ code });
    await producer.close();
    expect(ids).toEqual(between(1, 51));
    expect(await (await Wire.open(server.address)).stats()).toMatchObject({ 'cmd-put': '50' });
  });

  it('leaves the jobs in flight stored when it is unsubscribed, drops the rest, and close waits', async () => {
    const { server, proxy, producer, stream } = await setup();
    await stream.warm(9);

    stream.emit(100);
    stream.unsubscribe();
    await producer.close();

    expect(await argsOn(server, 'n')).toEqual(range(19));
    expect(proxy.passages).toHaveLength(1);
  });

  it('is waited for by close', async () => {
    const { server, producer, stream } = await setup();
    stream.emit(3000);
    await producer.close();
    expect(stream.receipts).toHaveLength(3000);
    expect(await argsOn(server, 'n')).toEqual(range(3000));
  });

  it('keeps the order when a job is refused and retried, and counts each of its failures', async () => {
    const counts: number[] = [];
    const { server, proxy, stream } = await setup({ retry: { delay: (_error, count) => of(counts.push(count)) } });
    await stream.warm(20);
    proxy.onReply = refuse(proxy, 25, 2);

    stream.emit(80);

    await stream.confirmed();
    expect(counts).toEqual([1, 2]);
    expect(await argsOf(stream.receipts)).toEqual(range(100));
    expect(await argsOn(server, 'n')).toEqual(range(100));
  });

  it('skips a job whose retry notifier completes', async () => {
    const { server, proxy, stream } = await setup({ retry: { delay: () => EMPTY } });
    await stream.warm(20);
    proxy.onReply = refuse(proxy, 25);

    stream.emit(20);
    await expect.poll(() => stream.receipts.length).toBe(39);

    const others = range(40).filter((n) => n !== 25);
    expect(await argsOf(stream.receipts)).toEqual(others);
    expect(await argsOn(server, 'n')).toEqual(others);
  });

  it('leaves no job behind one that is refused for good', async () => {
    const { server, proxy, stream } = await setup({ retry: { count: 0 } });
    await stream.warm(20);
    proxy.onReply = refuse(proxy, 25);

    stream.emit(80);

    expect(await rejectionOf(stream.ended)).toMatchObject({ job: { args: 25 }, errors: [{ reply: 'OUT_OF_MEMORY' }] });
    expect(stream.receipts).toHaveLength(25);
    expect(await argsOn(server, 'n')).toEqual(range(25));
  });

  it('does not store again a job that a worker took while an earlier one was refused', async () => {
    const { server, proxy, stream } = await setup({ retry: {} });
    await stream.warm(20);
    const pass = refuse(proxy, 20);
    let held = '';
    proxy.onReply = (bytes) => (held += bytes);
    stream.emit(5);
    await expect.poll(() => held.match(/INSERTED/g)).toHaveLength(4);
    const worker = await Wire.open(server.address);
    await Promise.all([22, 24].map((id) => worker.send(`reserve-job ${id}`)));

    (proxy.onReply = pass)(held, proxy.passages[0]!);

    await stream.confirmed();
    expect(await argsOf(stream.receipts)).toEqual(range(25));
    expect(await argsOn(server, 'n')).toEqual([...range(22), 23]);
    expect(stream.callers).toEqual(range(25));
  });

  it('sends again the jobs whose answers were lost, the first alone, and then grows again', async () => {
    const { server, proxy, producer, stream } = await setup();
    await stream.warm(9);
    proxy.onReply = () => undefined;
    stream.emit(30);
    await expect.poll(async () => (await countsOn(server, 'n')).ready).toBe(19);

    const release = withholdAnswers(proxy);
    proxy.reset();

    await expect.poll(() => proxy.passages[1]?.sent).toContain('put ');
    void producer.enqueue('last');
    await expect.poll(() => proxy.passages[1]?.sent).toContain('["last"');
    expect(putsThrough(proxy)).toBe(19 + 2);
    release.open();
    await stream.confirmed();
    expect(await argsOf(stream.receipts)).toEqual(range(39));
    expect(await argsOn(server, 'n')).toEqual([...range(19), ...between(9, 39)]);
    void withholdAnswers(proxy);
    stream.emit(20);
    await expect.poll(() => putsThrough(proxy)).toBe(50 + 20);
  });
});

describe('enqueueTo', () => {
  it("gives each job one span in its emitter's trace, though it is sent again behind a refused job", async () => {
    const { server, spans, paths } = await traced();
    const proxy = await Proxy.before(server);
    const stream = streamTo(clientsOf(proxy).producer(), { retry: {} });
    await stream.warm(5);
    proxy.onReply = refuse(proxy, 5);

    await Promise.all(range(4).map((n) => inSpan(`caller ${n}`, () => stream.emit(1))));

    await stream.confirmed();
    expect(proxy.passages[0]?.sent).toContain('delete ');
    expect(paths('send').slice(5)).toEqual(range(4).map((n) => `caller ${n} > send n`));
    const ids = spans('send').map(({ attributes }) => Number(attributes['messaging.message.id']));
    expect(ids).toEqual(stream.receipts.map(({ id }) => id));
  });

  it('gives an outbox one job at a time', async () => {
    const { another, query } = await outboxOn(connectSqlite(), await embeddedServer());
    let [running, most] = [0, 0];
    const counted = (sql: string, values: string[]) => {
      most = Math.max(most, ++running);
      return query(sql, values).finally(() => running--);
    };
    const outbox = another({ database: { dialect: 'sqlite', query: counted } });

    await lastValueFrom(from(range(20).map((n) => ({ n }))).pipe(enqueueTo(outbox, 'job')));

    expect(most).toBe(1);
  });

  it('gives each receipt and the error the store of the caller that emitted the value', async () => {
    const producer = clientsOf(await embeddedServer({ maxJobSize: 50 })).producer();
    const [caller, values, stores] = [new AsyncLocalStorage<number>(), new Subject(), [] as unknown[]];
    const note = () => void stores.push(caller.getStore());
    const ended = lastValueFrom(values.pipe(enqueueTo(producer, 'n'), tap({ next: note, error: note })));

    for (const n of range(21)) caller.run(n, () => values.next(n < 20 ? n : 'x'.repeat(50)));

    await rejectionOf(ended);
    expect(stores).toEqual(range(21));
  });

  it('sends nothing for a value that its last receipt causes', async () => {
    const server = await embeddedServer();
    const [producer, values] = [clientsOf(server).producer(), new Subject<number>()];
    const echo = tap<Receipt>(({ id }) => values.next(id));
    const ended = lastValueFrom(values.pipe(enqueueTo(producer, 'n'), echo, take(5), toArray()));

    values.next(0);

    await ended;
    await producer.close();
    expect(await argsOn(server, 'n')).toEqual(range(5));
  });

  it('stores at most 19 jobs for take(10)', async () => {
    const server = await embeddedServer();
    const producer = clientsOf(server).producer();
    await lastValueFrom(from(range(100)).pipe(enqueueTo(producer, 'n'), take(10)));
    await producer.close();
    const stored = await argsOn(server, 'n');
    expect(stored).toEqual(range(19).slice(0, Math.max(10, stored.length)));
  });

  it('stops a synchronous source when it is unsubscribed', async () => {
    const [stop, read] = [new Subject<void>(), [] as number[]];
    const source = from(range(100)).pipe(tap((n) => read.push(n) === 3 && stop.next()));
    await source.pipe(enqueueTo(clientsOf(await embeddedServer()).producer(), 'n'), takeUntil(stop)).forEach(() => {});
    expect(read).toEqual(range(3));
  });
});
