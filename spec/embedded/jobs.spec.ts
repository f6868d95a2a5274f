import fc from 'fast-check';
import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { ask, setUp } from './setup.js';

describe('jobs on the embedded server', () => {
  it('go out by pri and then by age, across the watched tubes only', async () => {
    const { wire } = await setUp();
    await wire.put('a', '1', { pri: 5 });
    await wire.put('b', '2', { pri: 1 });
    await wire.put('c', '3', { pri: 0 });
    await wire.put('b', '4', { pri: 5 });
    await ask(wire, 'watch b', 'watch a');
    expect(await ask(wire, 'reserve', 'reserve', 'reserve', 'reserve-with-timeout 0')).toEqual([
      'RESERVED 2 1',
      'RESERVED 1 1',
      'RESERVED 4 1',
      'TIMED_OUT',
    ]);
  });

  it('keep their order when others are deleted from the middle of the queue', async () => {
    const { wire } = await setUp();
    const [draws] = fc.sample(fc.array(fc.tuple(fc.nat(50), fc.boolean()), { minLength: 500, maxLength: 500 }), {
      seed: 1,
      numRuns: 1,
    });
    const jobs = draws!.map(([pri, deleted], index) => ({ id: index + 1, pri, deleted }));
    await ask(wire, ...jobs.map(({ pri }) => `put ${pri} 0 100 0\r\n`));
    await ask(wire, ...jobs.filter(({ deleted }) => deleted).map(({ id }) => `delete ${id}`));
    const kept = jobs.filter(({ deleted }) => !deleted).sort((a, b) => a.pri - b.pri);
    expect(await ask(wire, ...kept.map(() => 'reserve'))).toEqual(kept.map(({ id }) => `RESERVED ${id} 0`));
  });

  it.each([0, 1, 1024, 1025, 65_535])('keep every byte of a body of %i', async (size) => {
    const { wire } = await setUp();
    const body = Buffer.from(Array.from({ length: size }, (_, index) => index % 256));
    await wire.put('default', body);
    const replies = await Promise.all([wire.send('peek 1'), wire.send('reserve')]);
    expect(replies.map((reply) => reply.body.equals(body))).toEqual([true, true]);
  });

  it('belong to the connection that reserved them, until it closes', async () => {
    const { wire, connect } = await setUp();
    const holder = await connect();
    await wire.put('default', 'x');
    await holder.send('reserve');
    const attempts = ['delete 1', 'release 1 0 0', 'bury 1 0', 'touch 1', 'reserve-job 1', 'kick-job 1'];
    expect(await ask(wire, ...attempts)).toEqual(attempts.map(() => 'NOT_FOUND'));
    holder.socket.resetAndDestroy();
    expect(await ask(wire, 'reserve', 'delete 1')).toEqual(['RESERVED 1 1', 'DELETED']);
  });

  it('are kicked in the order of their burial, and delayed ones only when none is buried', async () => {
    const { wire } = await setUp();
    for (const delay of [0, 0, 500]) await wire.put('default', 'x', { delay });
    await ask(wire, 'reserve', 'reserve', 'bury 2 9', 'bury 1 0');
    expect(await ask(wire, 'peek-buried', 'kick 1', 'peek-ready', 'kick 9', 'peek-delayed', 'kick 9')).toEqual([
      'FOUND 2 1',
      'KICKED 1',
      'FOUND 2 1',
      'KICKED 1',
      'FOUND 3 1',
      'KICKED 1',
    ]);
  });

  it('go to the connection that has waited longest', async () => {
    const { wire, connect, waiting } = await setUp();
    const replies = [];
    for (const count of [1, 2, 3, 4]) {
      replies.push(ask(await connect(), 'reserve'));
      await waiting(count);
    }
    await ask(wire, ...replies.map(() => 'put 0 0 100 0\r\n'));
    expect((await Promise.all(replies)).flat()).toEqual([1, 2, 3, 4].map((id) => `RESERVED ${id} 0`));
  });

  it('do not go to a connection that closed while it waited', async () => {
    const { wire, connect, waiting } = await setUp();
    const gone = await connect();
    void gone.send('reserve');
    await waiting(1);
    await once(gone.socket.destroy(), 'close');
    await waiting(0);
    await wire.put('default', 'x');
    expect(await wire.stats('stats-job 1')).toMatchObject({ state: 'ready', reserves: '0' });
  });

  it('keep their tube in being, which goes with the last of them', async () => {
    const { wire } = await setUp();
    await wire.put('__proto__', 'x');
    await wire.send('use default');
    expect((await wire.send('list-tubes')).body.toString()).toBe('---\n- default\n- __proto__\n');
    await wire.send('delete 1');
    expect((await wire.send('list-tubes')).body.toString()).toBe('---\n- default\n');
  });
});
