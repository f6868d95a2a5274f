import { setImmediate as nextTurn } from 'node:timers/promises';
import { defer, EMPTY, Subject, tap } from 'rxjs';
import { Emitter, type Phase, Service, Signal, withEmitter } from 'signalstalk';
import { describe, expect, it, onTestFinished, vi } from 'vitest';

const phases: Phase[] = ['before', 'on', 'after'];

const refusal = (phase: Phase) =>
  new TypeError(`A listener returned a promise or an Observable ${phase} "a". Use emitAsync, or return nothing.`);

const ways: [string, (emitter: Emitter, phase: Phase, slot: () => unknown) => unknown][] = [
  ['a function', (emitter, phase, slot) => emitter[phase]('a', slot)],
  ['a function with once', (emitter, phase, slot) => emitter[phase]('a', slot, { once: true })],
  ['a function with onError', (emitter, phase, slot) => emitter[phase]('a', slot, { onError: vi.fn() })],
  ['a listener object', (emitter, phase, slot) => emitter.addListener({ [`${phase}A`]: slot })],
  ['a connected method', (emitter, phase, slot) => emitter.signal('a', phase).connect({ slot }, 'slot')],
];

describe.each(ways)('emit throws, and runs nothing more, when %s', (_, listen) => {
  function expectRefusal(phase: Phase, slot: () => unknown) {
    const [emitter, later] = [new Emitter(), vi.fn()];
    listen(emitter, phase, slot);
    for (const each of phases.slice(phases.indexOf(phase))) emitter[each]('a', later);
    expect(() => emitter.emit('a')).toThrow(refusal(phase));
    expect(later).not.toHaveBeenCalled();
  }

  it.each([
    ['a promise', () => Promise.resolve()],
    ['a thenable', () => ({ then: vi.fn() })],
    ['a Subject', () => new Subject()],
  ])('returns %s in the before phase', (_, slot) => expectRefusal('before', slot));

  it.each(phases)('returns an Observable in the %s phase', (phase) => {
    const work = vi.fn(() => EMPTY);
    expectRefusal(phase, () => defer(work));
    expectRefusal(phase, () => new Subject().pipe(tap(work)));
    expect(work).not.toHaveBeenCalled();
  });
});

describe('emit', () => {
  it.each([0, 1, 2, 3, 4])('refuses a listener that has %i others before it', (count) => {
    const emitter = new Emitter();
    for (let added = 0; added < count; added++) emitter.on('a', vi.fn());
    expect(() => emitter.on('a', () => EMPTY).emit('a')).toThrow(refusal('on'));
  });

  it('leaves no unhandled rejection behind the promise that it refuses', async () => {
    const unhandled = vi.fn();
    process.on('unhandledRejection', unhandled);
    onTestFinished(() => void process.off('unhandledRejection', unhandled));
    const emitter = new Emitter().before('a', () => Promise.reject(new Error('veto')));
    expect(() => emitter.emit('a')).toThrow(refusal('before'));
    await nextTurn();
    expect(unhandled).not.toHaveBeenCalled();
    await expect(emitter.emitAsync('a')).rejects.toThrow('veto');
  });

  it('refuses in a Service and in a class from withEmitter too', () => {
    class Task extends Service {
      call() {
        this.emit('a');
      }
    }
    const veto = () => Promise.resolve();
    expect(() => Task.run([], (task) => task.before('a', veto))).toThrow(refusal('before'));
    expect(() => new (withEmitter()(Object))().before('a', veto).emit('a')).toThrow(refusal('before'));
  });

  it.each(phases)('ignores a plain value, an emitter or a subscription from the %s phase', (phase) => {
    const [emitter, last] = [new Emitter(), vi.fn()];
    for (const value of [null, false, 1, 'text', [], { then: 1 }, vi.fn(), emitter, EMPTY.subscribe()]) {
      emitter[phase]('a', () => value);
    }
    emitter.after('a', last).emit('a');
    expect(last).toHaveBeenCalledOnce();
  });

  it.each(phases.slice(1))('goes on after a promise or a Subject from the %s phase, as no work is lost', (phase) => {
    const [emitter, last] = [new Emitter(), vi.fn()];
    for (const value of [Promise.resolve(), new Subject(), new Signal()]) emitter[phase]('a', () => value);
    emitter.after('a', last).emit('a');
    expect(last).toHaveBeenCalledOnce();
  });

  it('starts a thenable that runs only once it is awaited, as a query builder does', async () => {
    const query = { then: vi.fn() };
    new Emitter().on('a', () => query).emit('a');
    await nextTurn();
    expect(query.then).toHaveBeenCalledOnce();
  });
});
