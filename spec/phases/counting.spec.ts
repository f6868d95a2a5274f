import { getEventListeners } from 'node:events';
import { Emitter } from 'signalstalk';
import { describe, expect, it, vi } from 'vitest';

describe('listenerCount', () => {
  it('counts the functions, methods and subscribers of one event, in all phases', () => {
    const emitter = new Emitter().addListener({ beforeA: vi.fn(), afterA: vi.fn(), onB: vi.fn() });
    expect(['a', 'b', 'c', 'constructor'].map((event) => emitter.listenerCount(event))).toEqual([2, 1, 0, 0]);
    const subscription = emitter.signal('a', 'after').subscribe();
    emitter.before('a', vi.fn()).once('a', vi.fn()).emissions.subscribe();
    expect(emitter.listenerCount('a')).toBe(5);
    emitter.emit('a');
    subscription.unsubscribe();
    expect(emitter.listenerCount('a')).toBe(3);
  });
});

describe('off with no argument', () => {
  it('removes every function and listener object, and keeps the subscribers', () => {
    const [gone, subscriber, { signal }] = [vi.fn(), vi.fn(), new AbortController()];
    const emitter = new Emitter().before('a', gone, { signal }).after('b', gone);
    emitter.addListener({ onA: gone, onC: gone }, { signal }).signal('b').connect({ gone }, 'gone');
    emitter.signal('a').subscribe(subscriber);

    expect(emitter.off()).toBe(emitter);

    for (const event of ['a', 'b', 'c']) emitter.emit(event, event);
    expect([gone.mock.calls, emitter.listeners, getEventListeners(signal, 'abort')]).toEqual([[], [], []]);
    expect(subscriber.mock.calls).toEqual([['a']]);
  });

  it('is not what an event that is undefined means', () => {
    const emitter = new Emitter().on('a', vi.fn());
    expect(() => emitter.off(undefined)).toThrow(new TypeError('An event name must be a string, not undefined.'));
    expect(emitter.listenerCount('a')).toBe(1);
  });
});
