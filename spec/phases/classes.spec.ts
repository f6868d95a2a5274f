import { PassThrough } from 'node:stream';
import { defer, EMPTY } from 'rxjs';
import { type ConnectOptions, Emitter, Service, withEmitter } from 'signalstalk';
import { describe, expect, it, vi } from 'vitest';

describe('a Service', () => {
  class Signup extends Service<{ success: [name: string]; failure: [] }> {
    constructor(readonly name: string) {
      super();
    }
    call() {
      if (this.name) this.emit('success', this.name);
      else this.emit('failure');
    }
  }

  class Task extends Service {
    constructor(readonly call: () => unknown) {
      super();
    }
  }

  it('is built, set up, called and returned by run', () => {
    const success = vi.fn();
    const signup = Signup.run(['Ada'], (service) => service.on('success', success));
    expect(signup).toBeInstanceOf(Signup);
    expect(success.mock.calls).toEqual([['Ada']]);
  });

  it('can be built and called by hand', () => {
    const [success, failure] = [vi.fn(), vi.fn()];
    new Signup('').on('success', success).on('failure', failure).call();
    expect([success.mock.calls, failure.mock.calls]).toEqual([[], [[]]]);
  });

  it.each([
    ['promise', (work: () => void) => Promise.resolve().then(work)],
    ['Observable', (work: () => void) => defer(() => Promise.resolve().then(work))],
    ['empty Observable', (work: () => void) => defer(() => (work(), EMPTY))],
  ])('is promised by run until the %s of its call ends', async (_, later) => {
    const work = vi.fn();
    const result = Task.run([() => later(work)]);
    expect(result).toBeInstanceOf(Promise);
    expect(await result).toBeInstanceOf(Task);
    expect(work).toHaveBeenCalledOnce();
  });

  it('fails as its call does', async () => {
    expect(() => Task.run([(): unknown => JSON.parse('no')])).toThrow(SyntaxError);
    await expect(Task.run([() => Promise.reject(new Error('failed'))])).rejects.toThrow('failed');
  });

  it('refuses arguments that are no array', () => {
    expect(() => Signup.run('Ada' as never)).toThrow("The constructor's arguments must be an array, not string.");
  });
});

describe('withEmitter', () => {
  class Named {
    constructor(readonly name: string) {
      this.initialize();
    }
    initialize(): unknown {
      return undefined;
    }
  }
  class Person extends withEmitter<{ greeted: [by: string] }>()(Named) {}

  it('keeps the parent, and leaves it as it was', () => {
    const person = new Person('Ada').on('greeted', vi.fn());
    expect(person).toBeInstanceOf(Named);
    expect(JSON.stringify(person)).toBe('{"name":"Ada"}');
    expect('emit' in Named.prototype).toBe(false);
  });

  it('has every member of Emitter', () => {
    expect(Object.getOwnPropertyNames(Emitter.prototype).filter((name) => !(name in Person.prototype))).toEqual([]);
  });

  it('gives each instance its own listeners, and chains on the instance', async () => {
    const [ada, other, listener] = [new Person('Ada'), new Person('Other'), { onGreeted: vi.fn() }];
    expect(ada.addListener(listener)).toBe(ada);
    other.emit('greeted', 'nobody');
    await ada.emitAsync('greeted', 'you');
    expect(listener.onGreeted.mock.calls).toEqual([['you']]);
    expect([ada.listeners, other.listeners]).toEqual([[listener], []]);
  });

  it('refuses a parent whose members it would hide, and names them', () => {
    const hidden = 'emit, on, once, off, addListener, removeListener, listeners, listenerCount';
    expect(() => withEmitter()(PassThrough)).toThrow(
      new TypeError(`withEmitter would hide ${hidden} of PassThrough. Use an Emitter in a field.`),
    );
  });

  it.each(['listenerCount', 'signal', 'emit$'])('refuses a parent that has only its own %s', (name) => {
    class Radio {
      get [name]() {
        return 1200;
      }
    }
    expect(() => withEmitter()(Radio)).toThrow(`would hide ${name} of Radio.`);
  });

  it('leaves a parent that is an emitter its members, overrides included', () => {
    const [heard, slot] = [vi.fn(), vi.fn()];
    class Logged extends Emitter {
      override emit(event: string) {
        heard(event);
        super.emit(event);
      }
    }
    const logged = new (withEmitter()(Logged))().on('a', slot);
    logged.emit('a');
    expect([heard.mock.calls, slot.mock.calls, logged.listenerCount('a')]).toEqual([[['a']], [[]], 1]);
    expect(new (withEmitter()(Person))('Ada').on('a', slot).listenerCount('a')).toBe(1);
  });

  it("sends once and emitAsync through a subclass's overrides", async () => {
    const [overrides, slot] = [vi.fn(), vi.fn()];
    class Logged extends withEmitter()(Object) {
      override on(event: string, listener: () => void, options?: ConnectOptions) {
        overrides('on');
        return super.on(event, listener, options);
      }
      override emit$(event: string) {
        overrides('emit$');
        return super.emit$(event);
      }
    }
    const logged = new Logged().once('a', slot);
    await logged.emitAsync('a');
    await logged.emitAsync('a');
    expect([slot.mock.calls, overrides.mock.calls.flat()]).toEqual([[[]], ['on', 'emit$', 'emit$']]);
  });

  it("works while the parent's constructor runs", () => {
    const slot = vi.fn();
    class Eager extends Person {
      override initialize() {
        return this.on('greeted', slot);
      }
    }
    new Eager('Ada').emit('greeted', 'you');
    expect(slot).toHaveBeenCalledOnce();
  });
});

it("sends emitAsync through a subclass's own emit$", async () => {
  const heard: string[] = [];
  class Logged extends Emitter {
    override emit$(event: string, ...args: unknown[]) {
      heard.push(`logged ${event}`);
      return super.emit$(event, ...args);
    }
  }
  await new Logged().on('a', () => heard.push('listener')).emitAsync('a');
  expect(heard).toEqual(['logged a', 'listener']);
});
