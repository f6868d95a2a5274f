import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Subject } from 'rxjs';
import { expect, it, vi } from 'vitest';
import { describeEachOrm } from './support/each-orm.js';
import { fail, listen, type Thing, validated, written } from './support/orm.js';

describeEachOrm((open) => {
  it('runs validation, before, on, after and committed for a create and an update, and no validation for a remove', async () => {
    const orm = await open();
    const lines = listen(orm.lifecycle());

    const thing = await orm.create('a');
    expect(lines.splice(0)).toEqual([...validated('a'), ...written('create', 'a')]);
    thing.name = 'b';
    await orm.save(thing);
    expect(lines.splice(0)).toEqual([...validated('b'), ...written('update', 'b')]);
    await orm.remove(thing);
    expect(lines).toEqual(written('remove', 'b'));
  });

  it('runs the statement between before and on, and passes the record itself', async () => {
    const orm = await open();
    const things = orm.lifecycle();
    const thing = orm.build('a');
    const seen: unknown[] = [];
    await orm.transaction(async (session) => {
      const look = async (record: Thing) => seen.push(record === thing && (await session.names()));
      for (const event of ['create', 'update', 'remove'] as const) things.before(event, look).on(event, look);
      await session.save(thing);
      await session.save(Object.assign(thing, { name: 'b' }));
      await session.remove(thing);
    });
    expect(seen).toEqual([[], ['a'], ['a'], ['b'], ['b'], []]);
  });

  it("keeps a write's AsyncLocalStorage store after a listener's shared Observable", async () => {
    const orm = await open();
    const tenant = new AsyncLocalStorage<string>();
    const stores: unknown[] = [];
    const loaded = new Subject<never>();
    const load = () => (void nextTurn().then(() => loaded.complete()), loaded);
    orm
      .lifecycle()
      .before('create', () => tenant.run('loader', load))
      .before('create', () => stores.push(tenant.getStore()));
    await tenant.run('north', () => orm.create('a'));
    expect(stores).toEqual(['north']);
  });

  it('gives listeners the id of a created and of a removed record', async () => {
    const orm = await open();
    const things = orm.lifecycle();
    const ids: unknown[] = [];
    const note = (thing: Thing) => ids.push(thing.id);
    for (const event of ['create', 'remove'] as const) {
      things.on(event, note).after(event, note).committed(event).connect(note);
    }
    await orm.remove(await orm.create('a'));
    expect(ids).toEqual([1, 1, 1, 1, 1, 1]);
  });

  it('passes an invalid record and its error to on and after validation, and writes nothing', async () => {
    const orm = await open();
    const things = orm.lifecycle();
    const stored = await orm.create('a');
    const lines = listen(things);
    const listener = vi.fn();
    things.on('validation', listener).after('validation', listener);

    for (const thing of [orm.build('invalid'), Object.assign(stored, { name: 'invalid' })]) {
      const error = await orm.save(thing).catch((error: unknown) => error);
      expect(String(error)).toContain('Validation error');
      expect(listener.mock.calls.splice(0)).toEqual([
        [thing, error],
        [thing, error],
      ]);
      expect(lines.splice(0)).toEqual(['before', 'on', 'after'].map((phase) => `${phase} validation invalid`));
    }
    expect(await orm.names()).toEqual(['a']);
  });

  it('saves what before listeners change, and validates once', async () => {
    const orm = await open();
    const things = orm.lifecycle();
    const lines = listen(things);
    things.before('validation', (thing) => (thing.name = thing.name.replace('invalid', 'mended')));
    things.before('update', (thing) => (thing.name += '!'));

    const thing = await orm.create('invalid');
    expect(await orm.names()).toEqual(['mended']);
    lines.length = 0;
    await orm.save(Object.assign(thing, { name: 'b' }));
    expect(await orm.names()).toEqual(['b!']);
    expect(lines.filter((line) => line.includes('validation'))).toEqual(validated('b'));
  });

  it('validates and saves a field that only a before validation listener changes', async () => {
    const orm = await open();
    const things = orm.lifecycle();
    const thing = await orm.create('a');
    let name = 'derived';
    things.before('validation', (record) => (record.name = name));

    await orm.save(Object.assign(thing, { parentId: thing.id }));
    expect(await orm.names()).toEqual(['derived']);
    name = 'invalid';
    await expect(orm.save(Object.assign(thing, { parentId: null }))).rejects.toThrow('Validation error');
  });

  it('fires no update for a save that changes nothing', async () => {
    const orm = await open();
    const things = orm.lifecycle();
    const thing = await orm.create('a');
    const lines = listen(things);
    await orm.save(thing);
    expect(lines.filter((line) => !line.includes('validation'))).toEqual([]);
    await orm.save(Object.assign(thing, { name: 'b' }));
    expect(lines).toContain('committed update b');
  });

  it('stops after before when the database refuses the statement', async () => {
    const orm = await open();
    await orm.create('a');
    const lines = listen(orm.lifecycle());
    await expect(orm.create('a')).rejects.toThrow();
    expect(lines).toEqual([...validated('a'), 'before create a']);
  });

  it('treats a soft delete as a remove and its undoing as an update, unless nothing changes', async () => {
    const orm = await open();
    const thing = await orm.create('a');
    const lines = listen(orm.lifecycle());
    await orm.softRemove(thing);
    await orm.softRemove(thing);
    expect([lines.splice(0), await orm.names()]).toEqual([written('remove', 'a'), []]);
    await orm.restore(thing);
    await orm.restore(thing);
    expect([lines, await orm.names()]).toEqual([written('update', 'a'), ['a']]);
  });

  it.each(['validation', 'create', 'update', 'remove'] as const)(
    'lets a before %s listener prevent the write',
    async (event) => {
      const orm = await open();
      const thing = await orm.create('a');
      const things = orm.lifecycle().before(event, () => nextTurn().then(fail));
      const lines = listen(things);
      const write = {
        validation: () => orm.create('b'),
        create: () => orm.create('b'),
        update: () => orm.save(Object.assign(thing, { name: 'b' })),
        remove: () => orm.remove(thing),
      };
      await expect(write[event]()).rejects.toThrow('on purpose');
      expect(lines.filter((line) => !line.includes('validation'))).toEqual([]);
      expect(await orm.names()).toEqual(['a']);
    },
  );

  it("awaits each listener, and in each phase runs the model's before the record's own", async () => {
    const orm = await open();
    const things = orm.lifecycle();
    const thing = orm.build('a');
    const lines: string[] = [];
    for (const phase of ['before', 'on', 'after'] as const) {
      things.of(thing)[phase]('create', () => lines.push(`own ${phase}`));
      things[phase]('create', () => nextTurn().then(() => lines.push(`model ${phase}`)));
    }
    await orm.save(thing);
    expect(lines).toEqual(['model before', 'own before', 'model on', 'own on', 'model after', 'own after']);
  });

  it("lets a record's listeners hear no other record", async () => {
    const orm = await open();
    const things = orm.lifecycle();
    const thing = orm.build('a');
    const lines = listen(things.of(thing));
    await orm.create('b');
    await orm.save(thing);
    expect(lines).toEqual([...validated('a'), 'before create a', 'on create a', 'after create a']);
  });

  it('lets a record be collected though its listener refers to it', async () => {
    const orm = await open();
    const things = orm.lifecycle();
    const reference = await (async () => {
      const thing = orm.build('a');
      things.of(thing).on('create', () => thing.name);
      await orm.transaction((session) => session.save(thing));
      return new WeakRef(thing);
    })();
    await expect.poll(() => (gc!(), reference.deref() === undefined)).toBe(true);
    things.dispose();
  });

  it('works with listener objects, signals and emissions', async () => {
    const orm = await open();
    const lines: string[] = [];
    const things = orm.lifecycle().addListener({ afterCreate: (thing) => lines.push(`object ${thing.name}`) });
    things.signal('create').subscribe((thing) => lines.push(`signal ${thing.name}`));
    things.emissions.subscribe(({ phase, event }) => event === 'validation' && lines.push(phase));
    await orm.create('a');
    expect(lines).toEqual(['before', 'after', 'signal a', 'object a']);
  });

  it('keeps two lifecycles of one model apart, and silences only the disposed one', async () => {
    const orm = await open();
    const [first, second] = [orm.lifecycle(), orm.lifecycle()];
    const [firstLines, secondLines] = [listen(first), listen(second)];
    const all = (name: string) => [...validated(name), ...written('create', name)];
    await orm.create('a');
    first.dispose();
    first.dispose();
    await orm.create('b');
    second[Symbol.dispose]();
    await orm.create('c');
    const thirdLines = listen(orm.lifecycle());
    first.dispose();
    await orm.create('d');
    expect([firstLines, secondLines, thirdLines]).toEqual([all('a'), [...all('a'), ...all('b')], all('d')]);
  });

  it('names what is wrong with an argument', async () => {
    const orm = await open();
    expect(() => orm.lifecycle({ onError: 'log' as never })).toThrow('The onError option must be a function.');
    expect(() => orm.lifecycle().of(null as never)).toThrow('of() needs a record, not null.');
    expect(() => orm.lifecycle().committed('validation' as never)).toThrow(/takes "create".* not "validation"/);
  });
});
