import { once } from 'node:events';
import { fromEvent, take } from 'rxjs';
import { Emitter } from 'signalstalk';
import { describe, expect, it, vi } from 'vitest';
import { heapGrowth } from '../support/collected.js';

describe('emit', () => {
  it('runs every before, then every on, then every after listener, with the arguments', () => {
    const emitter = new Emitter();
    const heard: unknown[] = [];
    for (const round of [1, 2]) {
      for (const phase of ['after', 'on', 'before'] as const) {
        emitter[phase]('saved', (...args) => heard.push([phase, round, ...args].join(' ')));
      }
    }
    emitter.on('other', () => heard.push('other')).emit('saved', 'a', 'b');
    expect(heard).toEqual(['before 1 a b', 'before 2 a b', 'on 1 a b', 'on 2 a b', 'after 1 a b', 'after 2 a b']);
  });

  it('chains, and needs no listener', () => {
    const [emitter, slot, listener] = [new Emitter(), vi.fn(), {}];
    const chained = emitter.before('a', slot).on('a', slot).after('a', slot).once('a', slot).off('b');
    expect(chained.addListener(listener).removeListener(listener)).toBe(emitter);
    emitter.emit('unheard');
    expect(slot).not.toHaveBeenCalled();
  });

  it('gives functions no `this`', () => {
    const slot = vi.fn();
    new Emitter().before('a', slot).on('a', slot).emit('a');
    expect(slot.mock.contexts).toEqual([undefined, undefined]);
  });

  it('lets a before listener veto by throwing', () => {
    const later = vi.fn();
    const emitter = new Emitter().before('a', () => {
      throw new Error('veto');
    });
    emitter.before('a', later).on('a', later).after('a', later);
    expect(() => emitter.emit('a')).toThrow('veto');
    expect(later).not.toHaveBeenCalled();
  });

  it('runs a listener that an earlier phase added, but not one that its own phase added', () => {
    const [emitter, same, next] = [new Emitter(), vi.fn(), vi.fn()];
    emitter.before('a', () => emitter.before('a', same).after('a', next), { once: true }).emit('a');
    expect([same.mock.calls.length, next.mock.calls.length]).toEqual([0, 1]);
  });

  it.each(['__proto__', 'constructor', 'toString', 'error', 'newListener', '', '0'])(
    'treats "%s" as any name',
    (name) => {
      const [emitter, slot] = [new Emitter(), vi.fn()];
      emitter.emit(name, 1);
      emitter.on(name, slot).emit(name, 2);
      emitter.emit('before', 3);
      new Emitter().emit(name, 4);
      emitter.off(name).emit(name, 5);
      expect(slot.mock.calls).toEqual([[2]]);
    },
  );

  it('keeps no memory for names that nothing listens to, or no longer', () => {
    const emitter = new Emitter().addListener({ onKept: vi.fn() });
    const slot = () => 'heard';
    emitter.emissions.subscribe();
    const growth = heapGrowth(() => {
      for (let i = 0; i < 20_000; i++) {
        emitter.emit(`unheard ${i}`);
        emitter.emit$(`unheard stream ${i}`).subscribe();
        emitter.once(`once ${i}`, slot).emit(`once ${i}`);
        emitter.off(`never ${i}`).signal(`view ${i}`).subscribe().unsubscribe();
      }
    });
    expect(growth).toBeLessThan(1_000_000);
    expect(emitter.listeners).toHaveLength(1);
  });
});

describe('removing listeners', () => {
  it('takes a function out of every phase of one event', () => {
    const [slot, other] = [vi.fn(), vi.fn()];
    const emitter = new Emitter().before('a', slot).on('a', slot).after('a', slot).on('a', other).on('b', slot);
    emitter.off('a', slot).off('a', undefined).emit('a', 1);
    emitter.emit('b', 2);
    expect([slot.mock.calls, other.mock.calls]).toEqual([[[2]], [[1]]]);
  });

  it('takes every function out of an event, and leaves objects and subscribers', () => {
    const [slot, onA, subscriber] = [vi.fn(), vi.fn(), vi.fn()];
    const emitter = new Emitter().before('a', slot).after('a', slot).addListener({ onA });
    emitter.signal('a').subscribe(subscriber);
    emitter.off('a').emit('a');
    expect([slot, onA, subscriber].map(({ mock }) => mock.calls.length)).toEqual([0, 1, 1]);
  });

  it('honours once and an AbortSignal', () => {
    const [single, aborted, controller] = [vi.fn(), vi.fn(), new AbortController()];
    const emitter = new Emitter().once('a', single).after('a', aborted, { signal: controller.signal });
    emitter.emit('a', 1);
    emitter.emit('a', 2);
    controller.abort();
    emitter.emit('a', 3);
    expect([single.mock.calls, aborted.mock.calls]).toEqual([[[1]], [[1], [2]]]);
  });
});

describe('streams', () => {
  it('gives each phase as a read-only signal, in one order with the listeners', () => {
    const emitter = new Emitter<{ a: [number] }>();
    const heard: string[] = [];
    const view = emitter.signal('a');
    view.subscribe().unsubscribe();
    emitter.on('a', (value) => heard.push(`listener ${value}`));
    view.subscribe((value) => heard.push(`subscriber ${value}`));
    view.connect((value) => heard.push(`slot ${value}`));
    emitter.signal('a', 'before').subscribe((value) => heard.push(`before ${value}`));
    emitter.emit('a', 1);
    expect(heard).toEqual(['before 1', 'listener 1', 'subscriber 1', 'slot 1']);
    expect(['emit', 'next', 'error', 'complete'].filter((name) => name in view || name in emitter.emissions)).toEqual(
      [],
    );
  });

  it('announces each phase as it begins, with or without listeners', () => {
    const heard: unknown[] = [];
    const emitter = new Emitter().on('a', () => heard.push('listener'));
    emitter.emissions.pipe(take(4)).subscribe((emission) => heard.push(emission));
    emitter.emit('a', 1, 2);
    emitter.emit('b');
    expect(heard).toEqual([
      { event: 'a', phase: 'before', args: [1, 2] },
      { event: 'a', phase: 'on', args: [1, 2] },
      'listener',
      { event: 'a', phase: 'after', args: [1, 2] },
      { event: 'b', phase: 'before', args: [] },
    ]);
  });

  it("works with RxJS's fromEvent", () => {
    const [emitter, subscriber] = [new Emitter(), vi.fn()];
    const subscription = fromEvent(emitter, 'a').subscribe(subscriber);
    emitter.emit('a', 1);
    emitter.emit('a', 2, 3);
    subscription.unsubscribe();
    emitter.emit('a', 4);
    expect(subscriber.mock.calls).toEqual([[1], [[2, 3]]]);
    expect(emitter.listeners).toEqual([]);
  });

  it("removes a function through Node's name for it", async () => {
    const [emitter, slot] = [new Emitter(), vi.fn()];
    const next = once(emitter as never, 'a');
    emitter.addListener('a', slot).before('a', slot).removeListener('a', slot).emit('a', 1);
    expect(slot).toHaveBeenCalledOnce();
    expect(await next).toEqual([1]);
  });
});

it.each<[string, (emitter: Emitter) => unknown]>([
  ['A slot must be a function, not undefined.', (emitter) => emitter.on('a', undefined as never)],
  ['A slot must be a function, not undefined.', (emitter) => emitter.addListener('a' as never)],
  ['An event name must be a string, not symbol.', (emitter) => emitter.on(Symbol() as never, vi.fn())],
  ['An event name must be a string, not undefined.', (emitter) => emitter.emit(undefined as never)],
  ['An event name must be a string, not number.', (emitter) => emitter.signal(1 as never)],
  ['A listener must be an object, not null.', (emitter) => emitter.addListener(null as never)],
  ['A phase must be "before", "on" or "after", not "live".', (emitter) => emitter.signal('a', 'live' as never)],
])('refuses bad input: %s', (message, use) => {
  expect(() => use(new Emitter())).toThrow(new TypeError(message));
});
