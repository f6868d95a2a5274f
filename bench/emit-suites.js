// What is measured of signals and emitters, and the targets, in the form of groups.js.
import { asFast } from './targets.js';

const emitters = {
  signal: 'Signal',
  emitter: 'Emitter',
  node: 'node:events',
  eventemitter3: 'eventemitter3',
  tseep: 'tseep',
};

const listenerCases = (objects, prefix) =>
  [1, 3, 10].map((listeners) => ({
    id: String(listeners),
    label: `${prefix}${listeners} listener${listeners > 1 ? 's' : ''}`,
    params: { objects, listeners },
  }));

const manyNames = {
  id: 'names',
  label: '50 event names with 3 listeners',
  params: { objects: 50, listeners: 3, byName: true },
};

/** A target for a suite whose figure is a ratio already. */
const levelInTurns = (rows) =>
  rows.map(({ label, cells }) => {
    return {
      work: `Emitter in turns, ${label}`,
      against: 'node:events',
      value: cells.ratio.median,
      unit: '×',
      atLeast: 0.95,
    };
  });

export const emitSuites = [
  {
    id: 'emit',
    title: 'Emitting on one object',
    unit: 'million emits/s',
    work: 'emit',
    contenders: emitters,
    cases: listenerCases(1, ''),
    targets: [asFast(1.25, 'signal', 'node', 'eventemitter3'), asFast(1, 'emitter', 'node')],
  },
  {
    id: 'many',
    title: 'Emitting with 50 signals in play',
    unit: 'million emits/s',
    work: 'emit',
    contenders: emitters,
    cases: [
      ...listenerCases(50, '50 objects with '),
      { ...manyNames, contenders: ['emitter', 'node', 'eventemitter3', 'tseep'] },
    ],
    targets: [asFast(1, 'signal', 'node', 'eventemitter3'), asFast(1, 'emitter', 'node')],
  },
  {
    id: 'turns',
    title: 'Emitting with 50 signals in play, in turns',
    unit: 'times as fast',
    caption: 'How many times as fast as node:events, with both in one process.',
    work: 'emit-in-turns',
    contenders: { ratio: 'Emitter' },
    cases: [...listenerCases(50, '50 objects with '), manyNames],
    targets: [levelInTurns],
  },
  {
    id: 'pipe',
    title: 'Through operators',
    unit: 'million emits/s',
    work: 'emit',
    contenders: { signal: 'Signal', subject: 'Subject' },
    cases: [{ id: 'map-filter', label: 'map and filter', params: { objects: 1, listeners: 1, piped: true } }],
    // Level, give or take what two runs of the same code differ by.
    targets: [asFast(0.95, 'signal', 'subject')],
  },
  {
    id: 'async',
    title: 'Awaiting listeners in turn',
    unit: 'million emits/s',
    work: 'emit',
    contenders: { emitter: 'emitAsync', emittery: "Emittery's emitSerial" },
    cases: [{ id: '3', label: '3 async listeners', params: { objects: 1, listeners: 3, awaited: true } }],
    targets: [asFast(1.2, 'emitter', 'emittery')],
  },
  {
    id: 'unsubscribe',
    title: 'Unsubscribing every slot of a signal',
    subject: 'Unsubscribing one of 100,000 slots',
    unit: 'ns per slot',
    lowerIsBetter: true,
    work: 'unsubscribe',
    contenders: { 10000: '10,000 slots', 100000: '100,000 slots' },
    cases: [
      { id: 'oldest', label: 'oldest first', params: { newestFirst: false } },
      { id: 'newest', label: 'newest first', params: { newestFirst: true } },
    ],
    // Linear is 1, less what the processor's caches cost. Quadratic is 0.1.
    targets: [asFast(0.5, '100000', '10000')],
  },
];
