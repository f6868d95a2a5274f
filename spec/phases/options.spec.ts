import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter, getEventListeners } from 'node:events';
import { runInNewContext } from 'node:vm';
import { lastValueFrom, Subject, throwError, timer, mergeMap } from 'rxjs';
import { type ConnectOptions, Emitter, Signal } from 'signalstalk';
import { beforeEach, describe, expect, it, vi } from 'vitest';

type Listen = (emitter: Emitter, slot: () => unknown, options: ConnectOptions) => unknown;

const ways: [string, Listen][] = [
  ['before', (emitter, slot, options) => emitter.before('a', slot, options)],
  ['on', (emitter, slot, options) => emitter.on('a', slot, options)],
  ['once', (emitter, slot, options) => emitter.once('a', slot, options)],
  ['after', (emitter, slot, options) => emitter.after('a', slot, options)],
  ['addListener with a function', (emitter, slot, options) => emitter.addListener('a', slot, options)],
  ['addListener with an object', (emitter, onA, options) => emitter.addListener({ onA }, options)],
  ['connect with a function', (emitter, slot, options) => emitter.signal('a').connect(slot, options)],
  ['connect with a method', (emitter, slot, options) => emitter.signal('a').connect({ slot }, 'slot', options)],
];

const error = new Error('no mail');
const throwing = () => {
  throw error;
};
const failures: [string, () => unknown][] = [
  ['throw', throwing],
  ['rejection', () => Promise.reject(error)],
  ["Observable's error", () => throwError(() => error)],
  ["Observable's later error", () => timer(0).pipe(mergeMap(() => throwError(() => error)))],
];

const warnings: string[] = [];
beforeEach(() => {
  const spy = vi.spyOn(console, 'warn').mockImplementation((message: string) => warnings.push(message));
  warnings.length = 0;
  return () => spy.mockRestore();
});

describe.each(ways)('the options of %s', (way, listen) => {
  it('end the listener when their signal aborts, and leave nothing on it', () => {
    const [emitter, slot, controller] = [new Emitter(), vi.fn(), new AbortController()];
    listen(emitter, slot, { signal: controller.signal });
    expect(emitter.listenerCount('a')).toBe(1);
    controller.abort();
    listen(emitter, slot, { signal: controller.signal });
    emitter.emit('a');
    expect([slot.mock.calls, emitter.listeners, getEventListeners(controller.signal, 'abort')]).toEqual([[], [], []]);
  });

  it('end it after one call with once', () => {
    const [emitter, { signal }] = [new Emitter(), new AbortController()];
    const slot = vi.fn(() => emitter.emit('a'));
    listen(emitter, slot, { once: true, signal });
    emitter.emit('a');
    expect([slot.mock.calls, emitter.listeners, getEventListeners(signal, 'abort')]).toEqual([[[]], [], []]);
  });

  it.each(failures)('give its %s to onError before the rest run', async (_, fail) => {
    for (const emit of [(each: Emitter) => each.emitAsync('a'), (each: Emitter) => lastValueFrom(each.emit$('a'))]) {
      const [emitter, heard] = [new Emitter(), [] as unknown[]];
      listen(emitter, fail, { onError: async (thrown) => heard.push(await Promise.resolve(thrown)) });
      await emit(emitter.after('a', () => heard.push('rest')));
      expect(heard).toEqual([error, 'rest']);
    }
  });

  it.each(failures.slice(0, 2))('give its %s to onError under emit too', async (_, fail) => {
    const [emitter, onError, rest] = [new Emitter(), vi.fn(), vi.fn()];
    listen(emitter, fail, { onError });
    emitter.after('a', rest).emit('a');
    expect(rest).toHaveBeenCalledOnce();
    await expect.poll(() => onError.mock.calls).toEqual([[error]]);
  });

  it("are not taken from an object that was meant as the listener's this", () => {
    class View {
      onError = vi.fn();
    }
    const [emitter, slot, view] = [new Emitter(), vi.fn(), new View()];
    class Widget {
      signal = new Signal();
    }
    for (const context of [new EventEmitter(), new Emitter(), new Widget()]) listen(emitter, slot, context as never);
    emitter.emit('a');
    emitter.emit('a');
    expect(slot).toHaveBeenCalledTimes(way === 'once' ? 3 : 6);

    for (const context of [view, { onError: view.onError, draw: throwing }]) {
      listen(emitter.off(), throwing, context);
      expect(() => emitter.emit('a')).toThrow(error);
    }
    expect(view.onError).not.toHaveBeenCalled();
  });

  it('may be an AbortController, have no prototype or come from another realm, with no warning', () => {
    const [emitter, onError, controller] = [new Emitter(), vi.fn(), new AbortController()];
    listen(emitter, throwing, controller);
    controller.abort();
    listen(emitter, throwing, Object.assign(Object.create(null) as object, { onError }));
    listen(emitter, throwing, runInNewContext('({ onError })', { onError }) as object);
    emitter.emit('a');
    expect([onError.mock.calls, warnings]).toEqual([[[error], [error]], []]);
  });

  it('refuse an onError that is no function', () => {
    const emitter = new Emitter();
    const refusal = new TypeError('The onError option must be a function, not string.');
    expect(() => listen(emitter, vi.fn(), { onError: 'log' as never })).toThrow(refusal);
    expect(emitter.listenerCount('a')).toBe(0);
  });
});

describe('onError', () => {
  it.each(failures)('can pass a %s on to the caller by throwing', async (_, fail) => {
    const [onError, rest] = [vi.fn(throwing), vi.fn()];
    await expect(new Emitter().on('a', fail, { onError }).on('a', rest).emitAsync('a')).rejects.toBe(error);
    expect([onError.mock.calls.length, rest.mock.calls.length]).toEqual([1, 0]);
  });

  it("hears no other listener's error, and leaves its own connected", () => {
    const [signal, onError] = [new Signal(), vi.fn()];
    signal.connect(throwing, { onError });
    signal.connect((): unknown => JSON.parse('no'));
    for (let round = 0; round < 2; round++) expect(() => signal.emit()).toThrow(SyntaxError);
    expect(onError.mock.calls).toEqual([[error], [error]]);
  });

  it("leaves a listener's Observable alone under emit, and unsubscribes from it with emit$", () => {
    const source = new Subject();
    const emitter = new Emitter().on('a', () => source, { onError: vi.fn() });
    emitter.emit('a');
    expect(source.observed).toBe(false);
    const subscription = emitter.emit$('a').subscribe();
    expect(source.observed).toBe(true);
    subscription.unsubscribe();
    expect(source.observed).toBe(false);
  });

  it("runs with the caller's AsyncLocalStorage store after a shared Observable", async () => {
    const [tenant, shared, seen] = [new AsyncLocalStorage<string>(), new Subject(), [] as unknown[]];
    const emitter = new Emitter().on('a', () => shared, { onError: () => seen.push(tenant.getStore()) });
    const emissions = ['north', 'south'].map((who) => tenant.run(who, () => emitter.emitAsync('a')));
    tenant.run('loader', () => shared.error(error));
    await Promise.all(emissions);
    expect(seen).toEqual(['north', 'south']);
  });
});

describe('a listener object', () => {
  it('with once leaves at the first call of any method', () => {
    const listener = { onSuccess: vi.fn(), afterSuccess: vi.fn(), onFailure: vi.fn() };
    const emitter = new Emitter().on('failure', vi.fn()).addListener(listener, { once: true });
    emitter.emit('success');
    emitter.emit('failure');
    expect(Object.values(listener).map(({ mock }) => mock.calls.length)).toEqual([1, 0, 0]);
  });

  it('that was added twice leaves only for the signal that aborted', () => {
    const [listener, controller] = [{ onA: vi.fn() }, new AbortController()];
    const emitter = new Emitter().addListener(listener, { signal: controller.signal }).addListener(listener);
    controller.abort();
    emitter.emit('a');
    expect([listener.onA.mock.calls, emitter.listeners]).toEqual([[[]], [listener]]);
  });
});

describe('a mistake in the options', () => {
  it("that gives a listener's this is told once, by its class", () => {
    class Clock extends EventEmitter {}
    for (const [, listen] of ways) listen(new Emitter(), vi.fn(), new Clock() as never);
    expect(warnings).toEqual(['signalstalk: This Clock was given as options. A listener gets no "this", so bind it.']);
  });

  it('that gives an AbortSignal in their place is told', () => {
    new Signal().connect(vi.fn(), AbortSignal.abort() as never);
    expect(warnings).toEqual([expect.stringContaining('This AbortSignal was given as options.')]);
  });

  it.each(['onerror', 'abort', 'Once'])('that says %s is told once, with the real names', (key) => {
    for (const [, listen] of ways) listen(new Emitter(), vi.fn(), { [key]: true });
    expect(warnings).toEqual([expect.stringContaining(`"${key}", and ignores it. Use once, signal or onError.`)]);
  });

  it.each([null, 0, true])('is let through where %s has always been ignored', (extra) => {
    const slot = vi.fn();
    const options = extra as never;
    new Emitter()
      .once('a', slot, options)
      .addListener('a', slot, options)
      .addListener({ onA: slot }, options)
      .emit('a');
    expect(slot).toHaveBeenCalledTimes(3);
  });

  it('cannot flood the console', () => {
    for (let count = 0; count < 1000; count++) new Signal().connect(vi.fn(), { [`key${count}`]: true });
    expect(warnings.length).toBeLessThanOrEqual(100);
  });
});
