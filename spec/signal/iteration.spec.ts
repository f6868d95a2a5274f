import { reactive } from '@vue/reactivity';
import fc from 'fast-check';
import { Emitter, type ReadonlySignal, Signal } from 'signalstalk';
import { describe, expect, it } from 'vitest';
import { collected } from '../support/collected.js';

async function collect<T>(values: AsyncIterable<T>, into: T[] = []) {
  for await (const value of values) into.push(value);
  return into;
}

type Sides = [listening: ReadonlySignal<[number]>, emit: (value: number) => void, isObserved: () => boolean];

const ofSignal = (side: (signal: Signal<[number]>) => ReadonlySignal<[number]>) => (): Sides => {
  const signal = new Signal<[number]>();
  return [side(signal), (value) => signal.emit(value), () => signal.observed];
};

function ofEmitter(): Sides {
  const emitter = new Emitter<{ a: [number] }>();
  return [emitter.signal('a'), (value) => emitter.emit('a', value), () => emitter.listenerCount('a') > 0];
}

describe.each([
  ['a signal', ofSignal((signal) => signal)],
  ['a read-only signal', ofSignal((signal) => signal.asObservable())],
  ['a signal behind a proxy', ofSignal((signal) => reactive(signal))],
  ["an emitter's signal", ofEmitter],
])('for await over %s', (_, create) => {
  it('gets what is emitted from the start of the loop, also during its body, and disconnects at a break', async () => {
    const [signal, emit, isObserved] = create();
    const heard: number[] = [];
    emit(0);
    const loop = (async () => {
      for await (const value of signal) {
        if (heard.push(value) === 4) break;
        emit(value * 10);
      }
    })();
    emit(1);
    emit(2);
    await loop;
    expect([heard, isObserved()]).toEqual([[1, 2, 10, 20], false]);
  });

  it('disconnects when its body throws', async () => {
    const [signal, emit, isObserved] = create();
    const loop = (async () => {
      for await (const value of signal) throw new RangeError(String(value));
    })();
    emit(1);
    await expect(loop).rejects.toThrow(RangeError);
    expect(isObserved()).toBe(false);
  });

  it('can be left while it waits for a value', async () => {
    const [signal, , isObserved] = create();
    const iterator = signal[Symbol.asyncIterator]();
    const waiting = iterator.next();
    await iterator.return?.();
    expect([await waiting, isObserved()]).toEqual([{ done: true, value: undefined }, false]);
  });
});

describe('for await', () => {
  it('gets the values that subscribers get, and leaves a promise as it is', async () => {
    const signal = new Signal<unknown[]>();
    const [loop, promise] = [collect(signal), Promise.resolve(1)];
    signal.emit();
    signal.emit('a', 1);
    signal.emit(promise);
    signal.complete();
    const heard = await loop;
    expect(heard).toEqual([undefined, ['a', 1], promise]);
    expect(heard[2]).toBe(promise);
  });

  it.each([new Error('broken'), undefined])('throws the error %s after the values before it', async (error) => {
    const [signal, heard] = [new Signal<[number]>(), [] as number[]];
    const loop = collect(signal, heard);
    signal.emit(1);
    signal.emit(2);
    signal.error(error);
    await expect(loop).rejects.toBe(error);
    expect(heard).toEqual([1, 2]);
    await expect(collect(signal)).rejects.toBe(error);
  });

  it.each([
    ['the signal', (signal: Signal<[number]>) => signal],
    ['its read-only side', (signal: Signal<[number]>) => signal.asObservable()],
    ['its proxy', (signal: Signal<[number]>) => reactive(signal)],
  ])('over %s ends at unsubscribe, after the values before it', { timeout: 5000 }, async (_, side) => {
    const signal = new Signal<[number]>();
    const [loops, subscription] = [[collect(side(signal)), collect(side(signal))], signal.subscribe()];
    signal.emit(1);
    signal.emit(2);
    signal.unsubscribe();
    for (const loop of loops) expect(await loop).toEqual([1, 2]);
    expect(subscription.closed, 'other subscribers are not told, as with a Subject').toBe(false);
    await expect(collect(side(signal))).rejects.toThrow('object unsubscribed');
  });

  it('ends at once over a signal that has completed', async () => {
    const signal = new Signal();
    signal.complete();
    expect(await collect(signal)).toEqual([]);
  });

  it('keeps no value that it has passed on', async () => {
    const signal = new Signal<[object]>();
    const iterator = signal[Symbol.asyncIterator]();
    const pass = async (value: object) => (signal.emit(value), await iterator.next(), new WeakRef(value));
    const first = await pass({});
    expect(await collected(first)).toBe(true);
    await pass({});
  });

  it('gives each value once and in order, however emitting and asking interleave', async () => {
    const property = fc.asyncProperty(
      fc.array(fc.constantFrom('emit', 'ask', 'wait'), { size: '+1' }),
      async (steps) => {
        const signal = new Signal<[number]>();
        const iterator = signal[Symbol.asyncIterator]();
        const answers = [];
        let emitted = 0;
        for (const step of steps) {
          if (step === 'emit') signal.emit(emitted++);
          else if (step === 'ask') answers.push(iterator.next());
          else await Promise.resolve();
        }
        signal.complete();
        while (answers.length <= emitted) answers.push(iterator.next());
        expect(await Promise.all(answers)).toEqual(
          answers.map((_, at) => (at < emitted ? { done: false, value: at } : { done: true, value: undefined })),
        );
      },
    );
    await fc.assert(property, { seed: 11300 });
  });
});
