import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter, getEventListeners } from 'node:events';
import { runInNewContext } from 'node:vm';
import { lastValueFrom, Subject, throwError, timer, mergeMap } from 'rxjs';
import { type ConnectOptions, Emitter, Signal } from 'signalstalk';
import { describe, expect, it, vi } from 'vitest';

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

  it.each(failures.slice(0, 2))('give its %s to onError under emit too', async (failure, fail) => {
    const [emitter, onError, rest] = [new Emitter(), vi.fn(), vi.fn()];
    listen(emitter, fail, { onError });
    const emit = () => emitter.after('a', rest).emit('a');
    // An onError may pass a rejection on as a veto, which emit cannot wait for.
    const isRefused = way === 'before' && failure === 'rejection';
    if (isRefused) expect(emit).toThrow('Use emitAsync');
    else emit();
    expect(rest).toHaveBeenCalledTimes(isRefused ? 0 : 1);
    await expect.poll(() => onError.mock.calls).toEqual([[error]]);
  });

  it("are refused if they were meant as the listener's this", () => {
    class View {
      onError = vi.fn();
    }
    class Widget {
      signal = new AbortController().signal;
    }
    const emitter = new Emitter();
    for (const context of [new EventEmitter(), new Emitter(), new View(), new Widget(), AbortSignal.abort(), View]) {
      expect(() => listen(emitter, vi.fn(), context as never)).toThrow(
        new TypeError(
          `Options must be a plain object, not ${context.constructor.name}. A listener has no "this", so bind it.`,
        ),
      );
    }
    expect(() => listen(emitter, vi.fn(), { onError: vi.fn(), draw: vi.fn() } as never)).toThrow('no option "draw"');
    expect([emitter.listenerCount('a'), emitter.listeners]).toEqual([0, []]);
  });

  it.each(['onerror', 'abort', 'Once'])('refuse the name %s, and list the real names', (key) => {
    const emitter = new Emitter();
    const refusal = new TypeError(`A listener has no option "${key}". Use once, signal or onError.`);
    expect(() => listen(emitter, vi.fn(), { [key]: true })).toThrow(refusal);
    expect(emitter.listenerCount('a')).toBe(0);
    listen(emitter, vi.fn(), { [key]: undefined });
    expect(emitter.listenerCount('a')).toBe(1);
  });

  it.each([null, true])('are refused if they are %s', (options) => {
    expect(() => listen(new Emitter(), vi.fn(), options as never)).toThrow('Options must be an object, not');
  });

  it('refuse a once that is no boolean', () => {
    const refusal = new TypeError('The once option must be a boolean, not string.');
    expect(() => listen(new Emitter(), vi.fn(), { once: 'false' as never })).toThrow(refusal);
  });

  it('may be an AbortController, have no prototype or come from another realm', () => {
    const [emitter, onError, controller] = [new Emitter(), vi.fn(), new AbortController()];
    listen(emitter, throwing, controller);
    controller.abort();
    listen(emitter, throwing, Object.assign(Object.create(null) as object, { onError }));
    listen(emitter, throwing, runInNewContext('({ onError })', { onError }) as object);
    emitter.emit('a');
    expect(onError.mock.calls).toEqual([[error], [error]]);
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

  it("does not take emit's refusal of an Observable, and unsubscribes from it with emit$", () => {
    const [source, onError] = [new Subject(), vi.fn()];
    const emitter = new Emitter().on('a', () => source, { onError });
    expect(() => emitter.emit('a')).toThrow('Use emitAsync');
    expect([source.observed, onError.mock.calls]).toEqual([false, []]);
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

it.each([0, 'call'])('refuses %s as the options of a listener, and does not take it for a method', (options) => {
  expect(() => new Emitter().on('a', vi.fn(), options as never)).toThrow('Options must be an object, not');
});
