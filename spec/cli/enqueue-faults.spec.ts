import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { noBeanstalkd, serverProcess } from '../support/servers.js';
import { Wire } from '../support/wire.js';
import { bodiesOn, jsonOf, projectWithServer } from './support.js';

const BODIES = Array.from({ length: 3000 }, (_, index) => `["task",{"n":${index + 1}}]`);
const FILES = { 'jobs.jsonl': BODIES.join('\n') };
const ENQUEUE = ['enqueue', '--file', 'jobs.jsonl', '--servers'];

/** Passes a server's replies on until it has confirmed `puts` jobs. `fault` is then given the rest, to send or not. */
async function faultAfter(puts: number, port: number, fault: (client: Socket, goOn: () => void) => unknown) {
  const proxy = createServer((client) => {
    const server = connect(port, '127.0.0.1');
    for (const socket of [client, server]) socket.on('error', () => undefined);
    client.pipe(server);
    let replies = '';
    let sent = 0;
    let state: 'before' | 'held' | 'after' = 'before';
    const send = (end = replies.length) => client.write(replies.slice(sent, (sent = end)), 'latin1');
    server.setEncoding('latin1').on('data', (text: string) => {
      replies += text;
      const cut = state === 'before' ? replies.indexOf(`INSERTED ${puts + 1}\r\n`) : -1;
      if (cut >= 0) {
        state = 'held';
        send(cut);
        fault(client, () => ((state = 'after'), send()));
      } else if (state !== 'held') send();
    });
  });
  onTestFinished(() => void proxy.close());
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  return { proxy, address: `127.0.0.1:${(proxy.address() as AddressInfo).port}` };
}

describe('enqueue, when something fails part-way', () => {
  it('tells lines that were never sent from those that got no answer', async () => {
    const { call, server, wire } = await projectWithServer(FILES);
    const { address } = await faultAfter(700, server.port, (client) => client.end());
    const result = await call(...ENQUEUE, address, '--json');
    expect(jsonOf(result)).toEqual({
      total: 3000,
      stored: 700,
      notStored: [[1001, 3000]],
      maybeStored: [[701, 1000]],
      maybeTwice: [],
      unreachable: [{ server: address, error: expect.stringContaining('connection') as unknown }],
    });
    expect(result.stderr).toMatch(/^error: .*\nNot stored: lines 1001-3000\. .* may be stored: lines 701-1000\..*\n$/);
    expect(result.code).toBe(1);
    await expect.poll(() => bodiesOn(wire)).toEqual(BODIES.slice(0, 1000));
  });

  it('waits for a silent server once, and counts blank lines in its ranges', async () => {
    const { call, server, wire } = await projectWithServer({ 'jobs.jsonl': `${BODIES.join('\n\n')}\n\n` });
    const { address } = await faultAfter(499, server.port, () => undefined);
    const { stdout, stderr } = await call(...ENQUEUE, address);
    expect(stdout).toBe('Stored 499 of 3,000 jobs.\n');
    expect(stderr).toMatch(/no answer for 5000 ms\.\nNot stored: lines 1001-5999\. .* may be stored: line 999\./);
    expect(await wire.stats()).toMatchObject({ 'cmd-put': '500' });
  });

  it.skipIf(noBeanstalkd)('knows that what a draining server refused is not stored', async () => {
    const { call, server, wire } = await projectWithServer(FILES);
    const { address } = await faultAfter(499, server.port, async (_client, goOn) => {
      server.signal('SIGUSR1');
      await expect.poll(() => wire.stats()).toMatchObject({ draining: 'true' });
      goOn();
    });
    const result = await call(...ENQUEUE, address, '--json');
    expect(jsonOf(result)).toMatchObject({ stored: 500, notStored: [[501, 3000]], maybeStored: [] });
    expect(await bodiesOn(wire)).toEqual(BODIES.slice(0, 500));
  });

  it('goes on with the rest of the pool, and names the lines that may be there twice', async () => {
    const { call, server, wire } = await projectWithServer(FILES);
    const other = await serverProcess();
    const { address } = await faultAfter(200, server.port, (client) => client.end());
    const result = await call(...ENQUEUE, `${address},${other.address}`, '--json');
    expect(result.code).toBe(0);
    expect(result.stderr).toContain('May be stored twice');
    const { stored, maybeTwice } = jsonOf(result) as { stored: number; maybeTwice: [[number, number]] };
    const [[first, last]] = maybeTwice;
    expect([stored, last - first + 1]).toEqual([3000, 300]);
    const everywhere = [...(await bodiesOn(wire)), ...(await bodiesOn(await Wire.open(other.address)))];
    expect(everywhere.sort()).toEqual([...BODIES, ...BODIES.slice(first - 1, last)].sort());
  });

  it('finishes its batch on Ctrl-C, and names the rest', async () => {
    const { start, server, wire } = await projectWithServer(FILES);
    const { address } = await faultAfter(700, server.port, (_client, goOn) => {
      enqueue.child.kill('SIGINT');
      goOn();
    });
    const enqueue = start(...ENQUEUE, address);
    const { code, stderr } = await enqueue.ended;
    const stored = await bodiesOn(wire);
    expect(stored).toEqual(BODIES.slice(0, stored.length));
    expect(stderr).toBe(
      `error: Interrupted.\nNot stored: lines ${stored.length + 1}-3000. Enqueue only those again.\n`,
    );
    expect(code).toBe(1);
  });

  it('says that a single job with no answer may be stored', async () => {
    const { call, server } = await projectWithServer();
    const { address } = await faultAfter(0, server.port, (client) => client.end());
    const { code, stderr } = await call('enqueue', 'task', '--servers', address);
    expect(stderr).toContain('may be stored');
    expect(code).toBe(1);
  });

  it('fails for a job that a server short of memory buried', async () => {
    const { call, server } = await projectWithServer();
    const { address } = await faultAfter(0, server.port, (client) => client.write('BURIED 1\r\n'));
    const { code, stderr } = await call('enqueue', 'task', '--servers', address);
    expect(stderr).toMatch(/^error: .*memory/);
    expect(code).toBe(1);
  });

  it('refuses a file that changes before it is checked', async () => {
    const { call, server, wire, path } = await projectWithServer(FILES);
    const { proxy, address } = await faultAfter(Infinity, server.port, () => undefined);
    proxy.on('connection', () => appendFileSync(path('jobs.jsonl'), '\n["task"]'));
    expect((await call(...ENQUEUE, address)).stderr).toContain('jobs.jsonl changed while it was read.');
    expect(await bodiesOn(wire)).toEqual([]);
  });

  it('stores what it checked, whatever becomes of the file afterwards', async () => {
    const { call, server, wire, write } = await projectWithServer(FILES);
    const { address } = await faultAfter(0, server.port, (_client, goOn) => {
      write('jobs.jsonl', 'bad\n'.repeat(50_000));
      goOn();
    });
    expect((await call(...ENQUEUE, address)).code).toBe(0);
    expect(await bodiesOn(wire)).toEqual(BODIES);
  });
});
