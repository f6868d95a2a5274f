import { setImmediate } from 'node:timers/promises';
import { EMPTY, firstValueFrom, lastValueFrom, of, Subject, take, throwError, toArray } from 'rxjs';
import { Emitter } from 'signalstalk';
import { describe, expect, it, vi } from 'vitest';

const forms: [string, (emitter: Emitter, ...args: unknown[]) => Promise<unknown>][] = [
  ['emit$', (emitter, ...args) => lastValueFrom(emitter.emit$('a', ...args))],
  ['emitAsync', (emitter, ...args) => emitter.emitAsync('a', ...args)],
  ['around', (emitter, ...args) => emitter.around('a', () => 'work', ...args)],
];

describe.each(forms)('%s', (_, emit) => {
  it("waits for each listener's promise before the next listener", async () => {
    const heard: string[] = [];
    const slow = (name: string) => async (value: unknown) => {
      heard.push(`${name} got ${String(value)}`);
      await setImmediate();
      heard.push(`${name} done`);
    };
    const emitter = new Emitter().before('a', slow('1'), { once: true }).on('a', slow('2'));
    await emit(emitter.addListener({ onA: slow('3') }).after('a', slow('4')), 'x');
    expect(heard).toEqual([1, 2, 3, 4].flatMap((name) => [`${name} got x`, `${name} done`]));
  });

  it("waits for a listener's Observable to complete", async () => {
    const [gate, next] = [new Subject<number>(), vi.fn()];
    const done = emit(new Emitter().before('a', () => gate).before('a', next));
    gate.next(1);
    await setImmediate();
    expect(next).not.toHaveBeenCalled();
    gate.complete();
    await done;
    expect(next).toHaveBeenCalledOnce();
  });

  it.each([
    ['throws', () => JSON.parse('no') as unknown],
    ['rejects', () => Promise.reject(new SyntaxError())],
    ['returns a failing Observable', () => throwError(() => new SyntaxError())],
  ])('fails and stops the rest when a listener %s', async (_, failing) => {
    const later = vi.fn();
    const emitter = new Emitter()
      .on('a', () => Promise.resolve())
      .on('a', failing)
      .on('a', later)
      .after('a', later);
    await expect(emit(emitter)).rejects.toThrow(SyntaxError);
    expect(later).not.toHaveBeenCalled();
  });

  it('skips a listener removed while it waited, and one added meanwhile', async () => {
    const [emitter, removed, added] = [new Emitter(), vi.fn(), vi.fn()];
    emitter.on('a', () => setImmediate().then(() => emitter.on('a', added).off('a', removed))).on('a', removed);
    await emit(emitter);
    expect([removed.mock.calls, added.mock.calls]).toEqual([[], []]);
  });

  it('runs ten thousand synchronous listeners behind an asynchronous one', async () => {
    let calls = 0;
    const emitter = new Emitter().on('a', () => setImmediate());
    for (let i = 0; i < 10_000; i++) emitter.on('a', () => (++calls < 5000 ? undefined : EMPTY));
    await emit(emitter);
    expect(calls).toBe(10_000);
  });
});

describe('emit$', () => {
  it('does nothing until it is subscribed to, and emits again for each subscription', async () => {
    const [emitter, slot] = [new Emitter(), vi.fn(() => of('ignored'))];
    const emission = emitter.emit$('a');
    emitter.on('a', slot);
    expect(slot).not.toHaveBeenCalled();
    await lastValueFrom(emission);
    expect(await firstValueFrom(emission.pipe(toArray()))).toEqual(['before', 'on', 'after']);
    expect(slot).toHaveBeenCalledTimes(2);
  });

  it.each([
    ['synchronous', () => 'done'],
    ['asynchronous', () => Promise.resolve()],
  ])('begins no further phase after take, with a %s listener', async (_, first) => {
    const [later, announced] = [vi.fn(), vi.fn()];
    const emitter = new Emitter().before('a', first).on('a', later);
    emitter.emissions.subscribe(({ phase }) => void announced(phase));
    await lastValueFrom(emitter.emit$('a').pipe(take(1)));
    expect([later.mock.calls, announced.mock.calls]).toEqual([[], [['before']]]);
  });

  it.each([
    ['an Observable', (gate: Subject<void>) => gate, false],
    ['a promise', (gate: Subject<void>) => gate.forEach(vi.fn()), true],
  ])('stops the rest when it is unsubscribed while it waits for %s', async (_, wait, stillObserved) => {
    const [gate, later] = [new Subject<void>(), vi.fn()];
    const emitter = new Emitter()
      .on('a', () => wait(gate))
      .on('a', later)
      .after('a', later);
    emitter.emit$('a').subscribe().unsubscribe();
    expect(gate.observed).toBe(stillObserved);
    gate.complete();
    await setImmediate();
    expect(later).not.toHaveBeenCalled();
  });
});

describe('emit', () => {
  it('waits for nothing, and runs ten thousand listeners', () => {
    let calls = 0;
    const emitter = new Emitter();
    for (let i = 0; i < 10_000; i++) emitter.on('a', () => new Promise(() => calls++));
    emitter.emit('a');
    expect(calls).toBe(10_000);
  });
});

describe('around', () => {
  it('runs the work between before and on, and resolves to its result', async () => {
    const heard: string[] = [];
    const emitter = new Emitter();
    emitter.emissions.subscribe(({ phase }) => heard.push(phase));
    expect(await emitter.around('a', () => setImmediate().then(() => heard.push('work')))).toBe(2);
    expect(heard).toEqual(['before', 'work', 'on', 'after']);
  });

  it('skips the work after a veto', async () => {
    const work = vi.fn();
    const emitter = new Emitter().before('a', () => Promise.reject(new Error('veto')));
    await expect(emitter.around('a', work)).rejects.toThrow('veto');
    expect(work).not.toHaveBeenCalled();
  });

  it('skips on and after when the work fails', async () => {
    const later = vi.fn();
    const emitter = new Emitter().on('a', later).after('a', later);
    await expect(emitter.around('a', () => Promise.reject(new Error('failed')))).rejects.toThrow('failed');
    expect(later).not.toHaveBeenCalled();
  });

  it('refuses work that is no function before any listener runs', async () => {
    const before = vi.fn();
    const attempt = new Emitter().before('a', before).around('a', Promise.resolve() as never);
    await expect(attempt).rejects.toThrow('The work must be a function, not object.');
    expect(before).not.toHaveBeenCalled();
  });
});
