import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { ask, setUp } from './setup.js';

// Far longer than a spec may run, so only `advance` gets there.
const HOUR = 3600;
const HOUR_MS = HOUR * 1000;
const LONGEST = 2 ** 32 - 1;

describe('time on the embedded server', () => {
  it('ends a delay, a ttr, a pause and a reserve timeout by itself', async () => {
    const { wire, connect } = await setUp();
    const [holder, late, paused, idle] = await Promise.all([connect(), connect(), connect(), connect()]);
    await wire.put('held', 'x', { ttr: 1 });
    await wire.put('late', 'x', { delay: 1 });
    await wire.put('paused', 'x');
    await ask(holder, 'reserve-job 1', 'pause-tube paused 1');
    const replies = await Promise.all([
      ask(wire, 'watch held', 'reserve'),
      ask(late, 'watch late', 'reserve'),
      ask(paused, 'watch paused', 'reserve'),
      ask(idle, 'reserve-with-timeout 1'),
    ]);
    expect(replies.map((lines) => lines.at(-1))).toEqual(['RESERVED 1 1', 'RESERVED 2 1', 'RESERVED 3 1', 'TIMED_OUT']);
  });

  it('rounds the time left down, as beanstalkd does', async () => {
    const { wire } = await setUp();
    wire.socket.write('put 0 5 0 0\r\n\r\nstats-job 1\r\n');
    await wire.read();
    expect((await wire.read()).body.toString()).toContain('age: 0\ndelay: 5\nttr: 1\ntime-left: 4\n');
  });

  it('holds the longest delay, pause and ttr without overflowing a timer', async () => {
    const warn = vi.spyOn(process, 'emitWarning');
    onTestFinished(() => warn.mockRestore());
    const { server, wire } = await setUp();
    await wire.put('default', 'x', { delay: LONGEST });
    await wire.put('default', 'x', { ttr: LONGEST });
    await ask(wire, 'reserve', `pause-tube default ${LONGEST}`);
    server.advance((LONGEST - HOUR) * 1000);
    expect(await wire.counts('default')).toMatchObject({ delayed: 1, reserved: 1 });
    server.advance(HOUR_MS);
    expect(await wire.stats('stats-tube default')).toMatchObject({ 'current-jobs-ready': '2', pause: '0' });
    expect(warn).not.toHaveBeenCalled();
  });

  it('answers DEADLINE_SOON in the last second of a ttr, but only if no job is ready', async () => {
    const { wire } = await setUp();
    await wire.put('default', 'x', { ttr: 1 });
    await wire.put('default', 'x');
    wire.socket.write('reserve\r\nreserve\r\nreserve\r\nreserve-with-timeout 0\r\n');
    const replies = await Promise.all([wire.read(), wire.read(), wire.read(), wire.read()]);
    expect(replies.map(({ line }) => line)).toEqual(['RESERVED 1 1', 'RESERVED 2 1', 'DEADLINE_SOON', 'DEADLINE_SOON']);
  });

  it('resumes a tube that is paused for 0 seconds, and wakes who waits on it', async () => {
    const { wire, connect, waiting } = await setUp();
    await wire.put('default', 'x');
    await wire.send(`pause-tube default ${HOUR}`);
    const reply = ask(await connect(), 'reserve');
    await waiting(1);
    await wire.send('pause-tube default 0');
    expect(await reply).toEqual(['RESERVED 1 1']);
  });

  it('runs on under fake timers', async () => {
    const { wire } = await setUp();
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    expect(await ask(wire, 'reserve-with-timeout 1')).toEqual(['TIMED_OUT']);
  });
});

describe('advance', () => {
  it('adds up, and ages the jobs and the server', async () => {
    const { server, wire } = await setUp();
    await wire.put('default', 'x', { delay: 2 * HOUR });
    server.advance(HOUR_MS);
    expect(await wire.stats('stats-job 1')).toMatchObject({ state: 'delayed' });
    server.advance(HOUR_MS);
    const job = await wire.stats('stats-job 1');
    expect(job).toMatchObject({ state: 'ready' });
    expect(Number(job!.age)).toBeGreaterThanOrEqual(2 * HOUR);
    expect(Number((await wire.stats())!.uptime)).toBeGreaterThanOrEqual(2 * HOUR);
  });

  it('leaves the rest of a delay to real time', async () => {
    const { server, wire } = await setUp();
    await wire.put('default', 'x', { delay: HOUR });
    server.advance(HOUR_MS - 200);
    expect(await ask(wire, 'reserve')).toEqual(['RESERVED 1 1']);
  });

  it('takes a job back after its ttr, which a touch restarts', async () => {
    const { server, wire } = await setUp();
    await wire.put('default', 'x', { ttr: 2 * HOUR });
    await wire.send('reserve');
    server.advance(HOUR_MS);
    await wire.send('touch 1');
    server.advance(HOUR_MS);
    expect(await wire.stats('stats-job 1')).toMatchObject({ state: 'reserved', timeouts: '0' });
    server.advance(HOUR_MS);
    expect(await wire.stats('stats-job 1')).toMatchObject({ state: 'ready', timeouts: '1' });
    expect(await wire.stats()).toMatchObject({ 'job-timeouts': '1' });
    expect(await ask(wire, 'touch 1')).toEqual(['NOT_FOUND']);
  });

  it.each([
    ['a timeout before a delay', 1, `put 0 ${2 * HOUR} 9 0\r\n`, 'TIMED_OUT'],
    ['a delay before a timeout', 3, `put 0 ${2 * HOUR} 9 0\r\n`, 'RESERVED 2 0'],
    ['a timeout before a pause', 1, `pause-tube default ${2 * HOUR}|put 0 0 9 0\r\n`, 'TIMED_OUT'],
    ['a pause before a timeout', 3, `pause-tube default ${2 * HOUR}|put 0 0 9 0\r\n`, 'RESERVED 2 0'],
    ['the shorter of two delays first', 3, `put 0 ${2 * HOUR} 9 0\r\n|put 9 ${HOUR} 9 0\r\n`, 'RESERVED 3 0'],
    [
      'a delay inside a pause',
      3,
      `pause-tube default ${2 * HOUR}|put 9 0 9 0\r\n|put 0 ${HOUR} 9 0\r\n`,
      'RESERVED 3 0',
    ],
    ['the margin of a ttr before the ttr and a timeout', 5, 'peek 1', 'DEADLINE_SOON'],
  ])('ends %s', async (_, timeoutHours, commands, expected) => {
    const { server, wire, connect, waiting } = await setUp();
    const worker = await connect();
    await wire.put('default', 'x', { ttr: 4 * HOUR });
    await worker.send('reserve');
    await ask(wire, ...commands.split('|'));
    const reply = ask(worker, `reserve-with-timeout ${timeoutHours * HOUR}`);
    await waiting(1);
    server.advance(10 * HOUR_MS);
    expect(await reply).toEqual([expected]);
  });

  it('gives a job that it hands out on the way its whole ttr', async () => {
    const { server, wire, connect, waiting } = await setUp();
    await wire.put('default', 'x', { delay: HOUR, ttr: HOUR });
    const replies = ask(await connect(), 'reserve', 'touch 1');
    await waiting(1);
    server.advance(100 * HOUR_MS);
    expect(await replies).toEqual(['RESERVED 1 1', 'TOUCHED']);
  });

  it.each([-1, NaN, Infinity, LONGEST * 1000 + 1, '5000', undefined, 5n])('refuses %s', async (ms) => {
    const { server, wire } = await setUp();
    await wire.put('default', 'x', { delay: HOUR });
    expect(() => server.advance(ms as number)).toThrow(/must be a number of milliseconds from 0 to 4294967295000, but/);
    expect(() => server.advance(ms as number)).toThrow(expect.objectContaining({ code: 'INVALID_INPUT' }));
    expect(await wire.counts('default')).toMatchObject({ delayed: 1 });
  });
});
