import { Signal } from 'signalstalk';
import { describe, expect, it, vi } from 'vitest';

class Meter {
  static readings: number[] = [];
  readings: number[] = [];

  static record(value: number) {
    this.readings.push(value);
  }
  record(value: number) {
    this.readings.push(value);
  }
  recordTwice(value: number) {
    this.readings.push(value, value);
  }
}

describe('connecting', () => {
  it('calls a function with every argument and no `this`', () => {
    const signal = new Signal<[number, string, boolean]>();
    const slots = Array.from({ length: 5 }, () => vi.fn());
    for (const slot of slots) {
      signal.connect(slot);
      signal.emit(1, 'a', true);
    }
    expect(slots.map((slot) => slot.mock.calls.length)).toEqual([5, 4, 3, 2, 1]);
    expect(slots.flatMap((slot) => slot.mock.calls)).toEqual(Array(15).fill([1, 'a', true]));
    expect(slots.flatMap((slot) => slot.mock.contexts)).toEqual(Array(15).fill(undefined));
  });

  it('calls a method with its receiver as `this`', () => {
    const signal = new Signal<[number]>();
    const meter = new Meter();
    signal.connect(meter, 'record');
    signal.emit(1);
    expect(meter.readings).toEqual([1]);
  });

  it('calls a static method with its class as `this`', () => {
    const signal = new Signal<[number]>();
    signal.connect(Meter, 'record');
    signal.emit(2);
    expect(Meter.readings).toEqual([2]);
  });

  it('calls a method that a symbol names, and one that replaced it later', () => {
    const signal = new Signal();
    const key = Symbol('key');
    const [first, second] = [vi.fn(), vi.fn()];
    const receiver = { [key]: first };
    signal.connect(receiver, key);
    signal.emit();
    receiver[key] = second;
    signal.emit();
    expect([first.mock.calls, second.mock.calls]).toEqual([[[]], [[]]]);
  });

  it.each([
    [[], 'A slot must be a function, or an object and the name of its method, not undefined.'],
    [[new Meter()], 'A slot must be a function, or an object and the name of its method, not object.'],
    [[new Meter(), 'missing'], '"missing" must be a method, not undefined.'],
    [[new Meter(), 'readings'], '"readings" must be a method, not object.'],
    [[Meter, 'recordTwice'], '"recordTwice" must be a method, not undefined.'],
    [[null, 'record'], 'A receiver must be an object or a class, not null.'],
    [[vi.fn(), true], 'Options must be an object, not boolean.'],
    [[vi.fn(), null], 'Options must be an object, not null.'],
    [[vi.fn(), { signal: new AbortController() }], 'The signal option must be an AbortSignal, not object.'],
  ])('refuses bad arguments and connects nothing: %#', (args, message) => {
    const signal = new Signal();
    expect(() => signal.connect(...(args as [never]))).toThrow(new TypeError(message));
    expect(signal.observed).toBe(false);
  });

  it('gives each instance its own signal, apart from the class signal of the same name', () => {
    class Door {
      static readonly opened = new Signal();
      readonly opened = new Signal();
    }
    const owners = { class: Door, front: new Door(), back: new Door() };
    const heard: string[] = [];
    for (const [name, owner] of Object.entries(owners)) owner.opened.connect(() => heard.push(name));
    owners.back.opened.emit();
    Door.opened.emit();
    expect(heard).toEqual(['back', 'class']);
  });
});

describe('disconnecting', () => {
  it('runs a slot that is connected twice twice, and removes both', () => {
    const signal = new Signal();
    const slot = vi.fn();
    signal.connect(slot);
    signal.connect(slot);
    signal.emit();
    signal.disconnect(slot);
    signal.emit();
    expect(slot).toHaveBeenCalledTimes(2);
  });

  it('removes only its own connection through a Subscription', () => {
    const signal = new Signal();
    const slot = vi.fn();
    const first = signal.connect(slot);
    signal.connect(slot);
    first.unsubscribe();
    first.unsubscribe();
    signal.emit();
    expect(slot).toHaveBeenCalledOnce();
    expect(signal.observed).toBe(true);
  });

  it('leaves other receivers and other methods alone', () => {
    const signal = new Signal<[number]>();
    const [one, other] = [new Meter(), new Meter()];
    signal.connect(one, 'record');
    signal.connect(one, 'recordTwice');
    signal.connect(other, 'record');
    signal.disconnect(one, 'record');
    signal.emit(7);
    expect([one.readings, other.readings]).toEqual([[7, 7], [7]]);
  });

  it('removes every method of a receiver that is given alone', () => {
    const signal = new Signal<[number]>();
    const [one, other] = [new Meter(), new Meter()];
    signal.connect(one, 'record');
    signal.connect(one, 'recordTwice');
    signal.connect(other, 'record');
    signal.asObservable().disconnect(one);
    signal.disconnect(other, undefined as never);
    signal.emit(7);
    expect([one.readings, other.readings]).toEqual([[], [7]]);
  });

  it('removes every slot when given no argument, and keeps the subscribers', () => {
    const signal = new Signal<[number]>();
    const [slot, subscriber, meter] = [vi.fn(), vi.fn(), new Meter()];
    signal.connect(slot);
    signal.connect(meter, 'record');
    signal.subscribe(subscriber);
    signal.disconnect(subscriber);
    signal.disconnect();
    signal.emit(1);
    expect([slot.mock.calls, meter.readings, subscriber.mock.calls]).toEqual([[], [], [[1]]]);
  });

  it('does nothing for what is not connected, or for undefined', () => {
    const signal = new Signal<[number]>();
    const [slot, subscriber] = [vi.fn(), vi.fn()];
    signal.connect(slot);
    signal.subscribe(subscriber);
    for (const side of [signal, signal.asObservable()]) {
      side.disconnect(vi.fn());
      side.disconnect(new Meter(), 'record');
      side.disconnect(undefined);
    }
    signal.emit(1);
    expect([slot.mock.calls, subscriber.mock.calls]).toEqual([[[1]], [[1]]]);
  });

  it('keeps the order of what remains when most of many slots leave', () => {
    const signal = new Signal();
    const heard: number[] = [];
    const connections = Array.from({ length: 100_000 }, (_, i) => signal.connect(() => heard.push(i)));
    for (const [i, connection] of connections.entries()) if (i % 25_000 !== 1) connection.unsubscribe();
    signal.emit();
    expect(heard).toEqual([1, 25_001, 50_001, 75_001]);
  });
});

describe('the read-only side', () => {
  it('connects, disconnects and subscribes', () => {
    const signal = new Signal<[number]>();
    const view = signal.asObservable();
    const [meter, subscriber] = [new Meter(), vi.fn()];
    view.connect(meter, 'record');
    view.subscribe(subscriber);
    signal.emit(1);
    view.disconnect(meter, 'record');
    signal.emit(2);
    expect([meter.readings, subscriber.mock.calls]).toEqual([[1], [[1], [2]]]);
  });

  it('has no way to emit, nor does it hold the signal in a property', () => {
    const signal = new Signal();
    const view = signal.asObservable();
    expect(['emit', 'next', 'error', 'complete', 'unsubscribe'].filter((name) => name in view)).toEqual([]);
    expect(Object.values(view)).not.toContain(signal);
  });
});
