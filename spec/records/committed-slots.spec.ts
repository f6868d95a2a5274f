import { setImmediate as nextTurn } from 'node:timers/promises';
import { format } from 'node:util';
import { firstValueFrom, map, take, toArray } from 'rxjs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { describeEachOrm } from './support/each-orm.js';
import { createdNames, fail, type Thing } from './support/orm.js';

function spyOnConsole() {
  const spy = vi.spyOn(console, 'error').mockReturnValue();
  onTestFinished(() => spy.mockRestore());
  return spy;
}

describeEachOrm((open) => {
  it('hands what a slot throws or rejects with to onError, and disturbs no write, slot or record', async () => {
    const orm = await open();
    const errors: string[] = [];
    const things = orm.lifecycle({
      onError: (error, event, thing) => errors.push(`${event} ${thing.name}: ${(error as Error).message}`),
    });
    things.committed('create').connect(fail);
    things.committed('create').connect(() => nextTurn().then(() => Promise.reject(new Error('later'))));
    const names = createdNames(things);

    await orm.create('a');
    await orm.transaction((session) => session.create('b').then(() => session.create('c')));
    expect(names).toEqual(['a', 'b', 'c']);
    expect(await orm.names()).toEqual(names);
    expect(errors.toSorted()).toEqual(names.flatMap((name) => [`create ${name}: later`, `create ${name}: on purpose`]));
  });

  it("logs a slot's error by default", async () => {
    const orm = await open();
    const log = spyOnConsole();
    orm.lifecycle().committed('create').connect(fail);
    await orm.create('a');
    expect(log.mock.calls).toEqual([[expect.stringContaining("committed('create')"), new Error('on purpose')]]);
  });

  it('logs both errors when onError fails too', async () => {
    const orm = await open();
    const log = spyOnConsole();
    const things = orm.lifecycle({ onError: () => Promise.reject(new Error('worse')) });
    things.committed('create').connect(fail);
    await orm.create('a');
    expect(log.mock.calls[0]?.[1]).toMatchObject({ errors: [new Error('on purpose'), new Error('worse')] });
  });

  const secret = { config: { token: 'hunter2' } };

  it.each<[string, unknown, RegExp]>([
    [
      'an error',
      Object.assign(new RangeError('No', { cause: secret }), secret),
      /RangeError\]?: No\n +at .*slots\.spec/,
    ],
    ['an error whose stack lacks its message', Object.assign(new Error('No'), { stack: 'Error\n at x' }), /Error: No/],
    ['a plain object', { message: 'No', ...secret }, /Error: No/],
    ['an object with no message', secret, /Error/],
    ['a string', 'No', /Error: No/],
    ['an object that cannot be read', new Proxy({}, { get: fail }), /Error/],
  ])('logs only the name, message and stack of %s', async (_, thrown, shown) => {
    const [orm, log] = [await open(), spyOnConsole()];
    const raise = () => {
      throw thrown;
    };
    for (const options of [{}, { onError: raise }]) orm.lifecycle(options).committed('create').connect(raise);
    await orm.create('a');
    const printed = log.mock.calls.map((args) => format(...(args as unknown[])));
    expect(printed).toEqual([expect.stringMatching(shown), expect.stringMatching(shown)]);
    expect(printed.join()).not.toMatch(/hunter2|config/);
  });

  it('waits for a slot, which can save the record again even with one connection', async () => {
    const orm = await open();
    const things = orm.lifecycle();
    things.committed('create').connect((thing) => orm.save(Object.assign(thing, { name: `${thing.name} again` })));
    await orm.create('a');
    expect(await orm.names()).toEqual(['a again']);
    await orm.transaction((session) => session.create('b'));
    expect(await orm.names()).toEqual(['a again', 'b again']);
  });

  it('stops when a slot saves a value that the record already has', async () => {
    const orm = await open();
    const thing = await orm.create('a');
    let calls = 0;
    orm
      .lifecycle()
      .committed('update')
      .connect((thing) => ++calls < 10 && orm.save(Object.assign(thing, { parentId: thing.id })));
    await orm.save(Object.assign(thing, { name: 'b' }));
    expect(calls).toBe(2);
  });

  it('does not let a slow slot hold up the next record', async () => {
    const orm = await open();
    const things = orm.lifecycle();
    const heard: string[] = [];
    const both = firstValueFrom(things.committed('create').pipe(take(2), toArray()));
    things.committed('create').connect((thing) => both.then(() => heard.push(thing.name)));
    await orm.transaction((session) => session.create('a').then(() => session.create('b')));
    expect(heard).toEqual(['a', 'b']);
  });

  it('is a read-only signal with slots, methods and subscribers in one order', async () => {
    const orm = await open();
    const things = orm.lifecycle();
    const signal = things.committed('create');
    const lines: string[] = [];
    const slot = (thing: Thing) => lines.push(`slot ${thing.name}`);
    const receiver = { note: (thing: Thing) => lines.push(`method ${thing.name}`) };
    signal.connect(slot);
    const subscription = signal.pipe(map((thing) => `stream ${thing.name}`)).subscribe((line) => lines.push(line));
    signal.connect(receiver, 'note');
    signal.connect((thing) => lines.push(`once ${thing.name}`), { once: true });

    await orm.create('a');
    things.committed('create').disconnect(slot);
    await orm.create('b');
    signal.disconnect();
    await orm.create('c');
    subscription.unsubscribe();
    await orm.create('d');
    expect(lines).toEqual(['slot a', 'stream a', 'method a', 'once a', 'stream b', 'method b', 'stream c']);
    expect(['emit', 'next', 'fire'].filter((name) => name in signal)).toEqual([]);
  });

  it("works with for await, and with a slot's own onError", async () => {
    const orm = await open();
    const [shared, own, error] = [vi.fn(), vi.fn(), new Error('no mail')];
    const signal = orm.lifecycle({ onError: shared }).committed('create');
    signal.connect(() => Promise.reject(error), { onError: own });
    const firstName = async () => {
      for await (const thing of signal) return thing.name;
      return undefined;
    };

    const [name] = await Promise.all([firstName(), orm.create('a')]);

    expect([name, own.mock.calls, shared.mock.calls]).toEqual(['a', [[error]], []]);
  });
});
