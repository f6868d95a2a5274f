import { describe, expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { Wire } from '../../support/wire.js';
import { program, range } from '../faults/support.js';
import { declare, setClock, takeTicks, visit } from './support.js';

const HOURLY = '0 * * * *';
const on = (time: string) => `2030-01-01T${time}Z`;
const hours = (...list: number[]) => list.map((hour) => `01-01T0${hour}:00:00`);

async function ticksOn(...servers: { address: string }[]) {
  const all = await Promise.all(servers.map(async ({ address }) => takeTicks(await Wire.open(address))));
  return all.flat().sort();
}

describe('a schedule in a pool', () => {
  it.skipIf(noBeanstalkd)('ticks while either server is down, and repeats no tick when that returns', async () => {
    const servers = [await serverProcess({ binlog: true }), await serverProcess({ binlog: true })];
    const clients = clientsOf(...servers);
    await visit(on('00:30'), clients, HOURLY);

    for (const [index, server] of servers.entries()) {
      await server.kill();
      await visit(on(`0${index + 1}:00`), clients, HOURLY);
      expect(await ticksOn(servers[1 - index]!)).toEqual(hours(index + 1));
      await server.restart();
      await visit(on(`0${index + 1}:30`), clients, HOURLY);
    }

    expect(await ticksOn(...servers)).toEqual([]);
    expect((await clients.admin().schedules()).schedules).toMatchObject([{ last: new Date(on('02:00')) }]);
  });

  it.skipIf(noBeanstalkd).each([0, 1])('ticks while server %i drains', async (index) => {
    const servers = [await serverProcess(), await serverProcess()];
    const clients = clientsOf(...servers);
    await visit(on('00:30'), clients, HOURLY);
    servers[index]!.signal('SIGUSR1');
    const wire = await clients.wire(index);
    await expect.poll(() => wire.stats()).toMatchObject({ draining: 'true' });

    for (const time of ['01:00', '01:30', '02:00']) await visit(on(time), clients, HOURLY);

    expect(await ticksOn(...servers)).toEqual(hours(1, 2));
  });

  it.skipIf(noBeanstalkd)('repeats no tick when only a server is left that was down for it', async () => {
    const [stale, other] = [await serverProcess({ binlog: true }), await serverProcess()];
    const clients = clientsOf(stale, other);
    await visit(on('00:30'), clients, HOURLY);
    await stale.kill();
    await visit(on('01:00'), clients, HOURLY);
    setClock(on('01:30'));
    await declare(clients, HOURLY);
    await other.kill();
    await stale.restart();

    const nextOnStale = async () => (await clientsOf(stale).admin().schedules()).schedules[0]?.next;
    await expect.poll(nextOnStale).toEqual(new Date(on('02:00')));
    expect(await ticksOn(stale)).toEqual([]);
  });

  it('makes one job for each tick among workers whose lists differ, and are spelt differently', async () => {
    const [a, b, c] = [await embeddedServer(), await embeddedServer(), await embeddedServer()];
    const [otherA, otherB] = [await Proxy.before(a), await Proxy.before(b)];
    const ids = range(6).map(String);
    setClock(on('00:30'));
    const lists = [
      [a, b],
      [otherB, otherA],
      [b, c],
      [a, otherA, b, c],
    ];
    await Promise.all(lists.flatMap((list) => ids.map((id) => declare(clientsOf(...list), HOURLY, { id }))));
    const admin = clientsOf(a, b, c).admin();

    for (const hour of [1, 2]) {
      setClock(on(`0${hour}:00`));
      const next = new Date(on(`0${hour + 1}:00`));
      await expect.poll(() => admin.schedules()).toMatchObject({ schedules: ids.map(() => ({ next })) });
    }

    expect(await ticksOn(a, b, c)).toEqual([...ids.flatMap(() => hours(1)), ...ids.flatMap(() => hours(2))]);
  });

  it('skips a tick while its last job waits on another server, and is triggered on one', async () => {
    const servers = [await embeddedServer(), await embeddedServer()];
    await visit(on('00:30'), clientsOf(...servers), HOURLY, { overlap: 'skip' });
    await clientsOf(...servers)
      .admin()
      .trigger('tick');
    await visit(on('01:00'), clientsOf(...servers.toReversed()), HOURLY, { overlap: 'skip' });
    expect(await ticksOn(...servers)).toEqual(['01-01T00:30:00']);
  });
});

describe("a worker's clock", () => {
  it('that was far ahead holds up no later worker', async () => {
    const server = await embeddedServer();
    const clients = clientsOf(server);
    await visit('2031-01-01T00:30Z', clients, HOURLY);
    for (const time of ['00:30', '01:00']) await visit(on(time), clients, HOURLY);
    expect(await ticksOn(server)).toEqual(hours(1));
  });

  it('that is a little behind repeats no tick', async () => {
    const server = await embeddedServer();
    for (const time of ['00:30', '01:00', '00:59:30', '01:00']) await visit(on(time), clientsOf(server), HOURLY);
    expect(await ticksOn(server)).toEqual(hours(1));
  });

  it('that is far behind leaves the schedule to a worker that still runs', async () => {
    const server = await serverProcess();
    const right = program(
      [server],
      `await new Consumer({ servers }).schedule('tick', '0 0 1 1 *', { overlap: 'allow' }).start(); console.log('up');`,
    );
    await right.printed('up');
    for (const time of ['2019-12-31T12:00Z', '2020-01-01T00:00Z']) await visit(time, clientsOf(server), '0 0 1 1 *');
    expect(await ticksOn(server)).toEqual([]);
  });
});
