// Emits to distinct listeners for a fixed time, and checks that each got every value.
import { performance } from 'node:perf_hooks';
import { compileFunction } from 'node:vm';

const WARM_UP_MS = 200;
const TIMED_MS = 150;
/** Emits between two looks at the clock. Every number of objects divides it. */
const BATCH = 10_000;

const named = (Class, awaitedEmit) => ({
  create: () => new Class(),
  listen: (emitter, listener, name) => emitter.on(name, listener),
  emit: (emitter, value) => emitter.emit('event', value),
  awaitedEmit,
});

const contenders = {
  async signal() {
    const { Signal } = await import('../../dist/index.js');
    return {
      create: () => new Signal(),
      listen: (signal, slot) => signal.connect(slot),
      emit: (signal, value) => signal.emit(value),
    };
  },
  async subject() {
    const { Subject } = await import('rxjs');
    return { create: () => new Subject(), emit: (subject, value) => subject.next(value) };
  },
  emitter: async () => named((await import('../../dist/index.js')).Emitter, (e, value) => e.emitAsync('event', value)),
  emittery: async () => named((await import('emittery')).default, (e, value) => e.emitSerial('event', value)),
  node: async () => named((await import('node:events')).EventEmitter),
  eventemitter3: async () => named((await import('eventemitter3')).EventEmitter),
  tseep: async () => named((await import('tseep')).EventEmitter),
};

/** Each has its own source text, since V8 would inline closures of one literal as if they were one function. */
const distinctListener = (sums, index, awaited) =>
  compileFunction(`return ${awaited ? 'async ' : ''}(value) => { sums[${index}] += value; }`, ['sums'])(sums);

async function listenThroughOperators() {
  const { filter, map } = await import('rxjs');
  return (source, listener) =>
    source
      .pipe(
        map((value) => -value),
        filter((value) => value < 0),
      )
      .subscribe((value) => listener(-value));
}

/** Emits the values 1 to `BATCH / targets.length` on every target, going round the targets. */
function emitBatch(emit, targets) {
  for (let sent = 0, index = 0, value = 1; sent < BATCH; sent++) {
    emit(targets[index], value);
    if (++index < targets.length) continue;
    index = 0;
    value++;
  }
}

async function awaitBatch(emit, [target]) {
  for (let value = 1; value <= BATCH; value++) await emit(target, value);
}

/** With `byName`, the `objects` are event names of one emitter. */
export async function setUp({ contender, objects, listeners, byName, piped, awaited }) {
  const library = await contenders[contender]();
  const listen = piped ? await listenThroughOperators() : library.listen;
  const sums = new Int32Array(objects * listeners);

  const shared = byName ? library.create() : undefined;
  // Property keys are interned, as the literals in a program are.
  const names = Object.keys(Object.fromEntries(Array.from({ length: objects }, (_, index) => [`event${index}`])));
  const targets = names.map((name, index) => {
    const object = shared ?? library.create();
    for (let slot = 0; slot < listeners; slot++) {
      listen(object, distinctListener(sums, index * listeners + slot, awaited), byName ? name : 'event');
    }
    return byName ? name : object;
  });
  const emit = byName ? (name, value) => shared.emit(name, value) : library.emit;

  const last = BATCH / objects;
  let expected = 0;
  async function emitsPerMicrosecond(forMs) {
    const start = performance.now();
    for (let emits = BATCH; ; emits += BATCH) {
      if (awaited) await awaitBatch(library.awaitedEmit, targets);
      else emitBatch(emit, targets);
      expected = (expected + (last * (last + 1)) / 2) | 0;
      const elapsed = performance.now() - start;
      if (elapsed >= forMs) return emits / elapsed / 1000;
    }
  }

  function check() {
    if (sums.some((sum) => sum !== expected)) throw new Error('A listener did not get every value exactly once.');
  }
  return { emitsPerMicrosecond, check };
}

export async function measure(params) {
  const { emitsPerMicrosecond, check } = await setUp(params);
  await emitsPerMicrosecond(WARM_UP_MS);
  const value = await emitsPerMicrosecond(TIMED_MS);
  check();
  return { value };
}
