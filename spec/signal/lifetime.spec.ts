import { getEventListeners } from 'node:events';
import { Subscription } from 'rxjs';
import { Signal } from 'signalstalk';
import { describe, expect, it, vi } from 'vitest';
import { collected, heapGrowth } from '../support/collected.js';

interface Parts {
  signal: Signal;
  connection: Subscription & Disposable;
  controller: AbortController;
}

const endings: [string, (parts: Parts) => void][] = [
  ['unsubscribing', ({ connection }) => connection.unsubscribe()],
  ['disposal', ({ connection }) => connection[Symbol.dispose]()],
  ['disconnect', ({ signal }) => signal.disconnect()],
  ['its one call', ({ signal }) => signal.emit()],
  ['an abort', ({ controller }) => controller.abort()],
  ['completion', ({ signal }) => signal.complete()],
  ['an error', ({ signal }) => signal.error(new Error('over'))],
  ['closing the signal', ({ signal }) => signal.unsubscribe()],
];

function connectOnce() {
  const [signal, controller, receiver] = [new Signal(), new AbortController(), { hear: () => 'heard' }];
  const connection = signal.connect(receiver, 'hear', { once: true, signal: controller.signal });
  return { signal, controller, connection, receiver: new WeakRef(receiver) };
}

describe.each(endings)('a connection ended by %s', (_, end) => {
  it('reads closed, runs its teardown and leaves no abort listener', () => {
    const parts = connectOnce();
    const teardown = vi.fn();
    parts.connection.add(teardown);
    expect(parts.connection).toBeInstanceOf(Subscription);
    expect(parts.connection.closed).toBe(false);
    end(parts);
    expect(parts.connection.closed).toBe(true);
    expect(parts.signal.observed).toBe(false);
    expect(teardown).toHaveBeenCalledOnce();
    expect(getEventListeners(parts.controller.signal, 'abort')).toEqual([]);
  });

  it('lets go of its receiver, though the Subscription is still held', async () => {
    const parts = connectOnce();
    expect(await collected(parts.receiver)).toBe(false);
    end(parts);
    expect(await collected(parts.receiver)).toBe(true);
    expect(parts.connection.closed).toBe(true);
  });
});

describe('an AbortSignal', () => {
  it('connects nothing when it has aborted already', () => {
    const [signal, slot, aborted] = [new Signal(), vi.fn(), AbortSignal.abort()];
    expect(signal.connect(slot, { signal: aborted }).closed).toBe(true);
    signal.emit();
    expect(slot).not.toHaveBeenCalled();
    expect(getEventListeners(aborted, 'abort')).toEqual([]);
  });

  it('ends many connections through one abort listener', () => {
    const [signal, slot, controller] = [new Signal(), vi.fn(), new AbortController()];
    const connect = () => signal.connect(slot, { signal: controller.signal });
    connect().unsubscribe();
    Array.from({ length: 100 }, connect)[0]!.unsubscribe();
    expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
    signal.emit();
    controller.abort();
    signal.emit();
    expect(slot).toHaveBeenCalledTimes(99);
  });
});

it('keeps nothing of slots and subscribers that came and went', () => {
  const signal = new Signal();
  const slot = vi.fn();
  signal.connect(slot);
  const growth = heapGrowth(() => {
    for (let i = 0; i < 50_000; i++) {
      signal.connect(slot).unsubscribe();
      signal.subscribe(slot).unsubscribe();
    }
  });
  expect(growth).toBeLessThan(1_000_000);
  expect(signal.observed).toBe(true);
});
