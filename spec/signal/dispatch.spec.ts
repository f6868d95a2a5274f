import { Signal } from 'signalstalk';
import { describe, expect, it, vi } from 'vitest';
import { emitIsolated } from '../../src/signal/index.js';

describe('an emission', () => {
  it('runs slots and subscribers in the one order in which they came', () => {
    const signal = new Signal();
    const heard: number[] = [];
    signal.connect(() => heard.push(1));
    signal.subscribe(() => heard.push(2));
    signal.connect({ hear: () => heard.push(3) }, 'hear');
    signal.asObservable().subscribe(() => heard.push(4));
    signal.asObservable().connect(() => heard.push(5));
    signal.emit();
    expect(heard).toEqual([1, 2, 3, 4, 5]);
  });

  it('stops at a slot that throws, throws to the caller and keeps working', () => {
    const signal = new Signal<[number]>();
    const heard: string[] = [];
    signal.connect((value) => {
      heard.push(`picky ${value}`);
      if (value < 0) throw new RangeError('negative');
    });
    signal.subscribe((value) => heard.push(`later ${value}`));
    expect(() => signal.emit(-1)).toThrow(new RangeError('negative'));
    signal.emit(1);
    expect(heard).toEqual(['picky -1', 'picky 1', 'later 1']);
  });

  it.each([0, 1, 5])('first runs a slot connected meanwhile in the next one, beside %i others', (others) => {
    const signal = new Signal<[number]>();
    const late = vi.fn();
    signal.connect((value) => value === 1 && signal.connect(late));
    for (let i = 0; i < others; i++) signal.connect(vi.fn());
    signal.emit(1);
    signal.emit(2);
    expect(late.mock.calls).toEqual([[2]]);
  });

  it('runs a nested emission to its end at once', () => {
    const signal = new Signal<[string]>();
    const heard: string[] = [];
    signal.connect((value) => {
      heard.push(`a ${value}`);
      if (value === 'outer') signal.emit('inner');
    });
    signal.connect((value) => heard.push(`b ${value}`));
    signal.emit('outer');
    expect(heard).toEqual(['a outer', 'a inner', 'b inner', 'b outer']);
  });

  it('skips slots that were disconnected meanwhile, and no others', () => {
    const signal = new Signal();
    const heard: number[] = [];
    const connections = Array.from({ length: 10 }, (_, i) =>
      signal.connect(() => {
        heard.push(i);
        if (i === 0) for (const gone of [0, 1, 2, 3, 5, 6]) connections[gone]!.unsubscribe();
        if (i === 4) connections[8]!.unsubscribe();
      }),
    );
    signal.emit();
    expect(heard).toEqual([0, 4, 7, 9]);
  });

  it('runs a once slot once, also when an emission is nested in it or before it', () => {
    const signal = new Signal<[number]>();
    const first = vi.fn((depth: number) => signal.emit(depth + 1));
    const second = vi.fn();
    signal.connect(first, { once: true });
    signal.connect({ second }, 'second', { once: true });
    signal.emit(0);
    expect([first.mock.calls, second.mock.calls]).toEqual([[[0]], [[1]]]);
  });
});

describe('an isolated emission', () => {
  it('reports what slots throw or reject with, and runs the rest', async () => {
    const signal = new Signal<[number]>();
    const [report, last] = [vi.fn(), vi.fn()];
    signal.connect(() => {
      throw new Error('thrown');
    });
    signal.connect(() => Promise.reject(new Error('rejected')));
    signal.connect(last);
    emitIsolated(signal, report, 1);
    expect(last.mock.calls).toEqual([[1]]);
    await expect.poll(() => report.mock.calls).toEqual([[new Error('thrown')], [new Error('rejected')]]);
  });
});
