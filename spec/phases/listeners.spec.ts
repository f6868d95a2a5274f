import { Emitter } from 'signalstalk';
import { describe, expect, it, vi } from 'vitest';
import { collected } from '../support/collected.js';

describe('a listener object', () => {
  it('needs only the methods that it cares about, and is their `this`', () => {
    class Audit {
      lines: string[] = [];
      onSaved = 'not a method';
      afterSaved(name: string) {
        this.lines.push(name);
      }
    }
    const audit = new Audit();
    const emitter = new Emitter().addListener(audit);
    emitter.emit('saved', 'a');
    emitter.emit('deleted', 'b');
    expect(audit.lines).toEqual(['a']);
  });

  it.each(['userCreated', 'user_created', 'user-created', 'user.created', 'user:created'])(
    'hears %s in both spellings',
    (event) => {
      const [camel, gem] = [vi.fn(), vi.fn()];
      const emitter = new Emitter().addListener({
        beforeUserCreated: camel,
        onUserCreated: camel,
        afterUserCreated: camel,
      });
      emitter.addListener({ [`before_${event}`]: gem, [`on_${event}`]: gem, [`after_${event}`]: gem }).emit(event, 1);
      expect([camel.mock.calls, gem.mock.calls]).toEqual(Array(2).fill([[1], [1], [1]]));
    },
  );

  it('is called once when it has both spellings', () => {
    const listener = { onSaved: vi.fn(), on_saved: vi.fn() };
    new Emitter().addListener(listener).emit('saved');
    expect([listener.onSaved.mock.calls.length, listener.on_saved.mock.calls.length]).toEqual([1, 0]);
  });

  it('is not called through a method that is just named after a phase', () => {
    const on = vi.fn();
    const emitter = new Emitter().addListener({ on });
    for (const event of ['', '-']) emitter.emit(event);
    expect(on).not.toHaveBeenCalled();
  });

  it('runs in one order with functions', () => {
    const heard: number[] = [];
    new Emitter()
      .addListener({ onSaved: () => heard.push(1) })
      .on('saved', () => heard.push(2))
      .addListener({ onSaved: () => heard.push(3) })
      .on('saved', () => heard.push(4))
      .emit('saved');
    expect(heard).toEqual([1, 2, 3, 4]);
  });

  it('is listed in order, and is removed however often it was added', () => {
    const [twice, other] = [{ onSaved: vi.fn() }, {}];
    const emitter = new Emitter().addListener(twice).addListener(other).addListener(twice);
    expect(emitter.listeners).toEqual([twice, other, twice]);
    expect(() => (emitter.listeners as object[]).push({})).toThrow(TypeError);
    emitter.emit('saved');
    emitter.removeListener(twice).removeListener({}).emit('saved');
    expect(twice.onSaved).toHaveBeenCalledTimes(2);
    expect(emitter.listeners).toEqual([other]);
  });

  it('does not run once it is removed during an emission', () => {
    const listener = { onSaved: vi.fn(), afterSaved: vi.fn() };
    const emitter = new Emitter();
    emitter
      .on('saved', () => emitter.removeListener(listener))
      .addListener(listener)
      .emit('saved');
    expect([listener.onSaved.mock.calls, listener.afterSaved.mock.calls]).toEqual([[], []]);
  });

  it('can be collected once it is removed', async () => {
    const emitter = new Emitter()
      .on('saved', vi.fn())
      .on('saved', vi.fn())
      .addListener({ onSaved: () => 'heard' });
    const reference = new WeakRef(emitter.listeners[0]!);
    expect(await collected(reference)).toBe(false);
    emitter.removeListener(emitter.listeners[0]!);
    expect(await collected(reference)).toBe(true);
    expect(emitter.listeners).toEqual([]);
  });
});
