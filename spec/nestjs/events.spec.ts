import { setImmediate as nextTurn } from 'node:timers/promises';
import { Emitter } from 'signalstalk';
import { Consumer, type EventJob, Producer } from 'signalstalk/jobs';
import { OnEvent, OnPublished } from 'signalstalk/nestjs';
import { describe, expect, it } from 'vitest';
import { boot } from './support.js';

describe('@OnEvent', () => {
  it('listens in its phase with every argument, and is awaited', async () => {
    class Orders {
      readonly story: string[] = [];
      @OnEvent('placed', { phase: 'after' })
      thank() {
        this.story.push('after');
      }
      @OnEvent('placed')
      async pack(item: string, count: number) {
        await nextTurn();
        this.story.push(`${count} ${item}`);
      }
      @OnEvent('placed', { phase: 'before' })
      check() {
        this.story.push('before');
      }
    }
    const app = await boot({ providers: [Orders] });
    await app.get<Emitter>(Emitter).emitAsync('placed', 'beans', 3);
    expect(app.get(Orders).story).toEqual(['before', '3 beans', 'after']);
  });

  it('lets a throw or a rejection reach the caller', async () => {
    const error = new Error('no');
    class Veto {
      @OnEvent('thrown')
      throws() {
        throw error;
      }
      @OnEvent('rejected')
      rejects() {
        return Promise.reject(error);
      }
    }
    const events = (await boot({ providers: [Veto] })).get<Emitter>(Emitter);
    expect(() => events.emit('thrown')).toThrow(error);
    await expect(events.emitAsync('rejected')).rejects.toBe(error);
  });

  it('makes emit throw if it is async in the before phase', async () => {
    class Veto {
      @OnEvent('a', { phase: 'before' })
      refuse() {
        return Promise.reject(new Error('no'));
      }
    }
    const events = (await boot({ providers: [Veto] })).get<Emitter>(Emitter);
    expect(() => events.emit('a')).toThrow('Use emitAsync');
  });

  it('takes an AbortController as its options', async () => {
    const controller = new AbortController();
    class Listener {
      @OnEvent('a', controller)
      hear() {
        return;
      }
    }
    const events = (await boot({ providers: [Listener] })).get<Emitter>(Emitter);
    expect(events.listenerCount('a')).toBe(1);
    controller.abort();
    expect(events.listenerCount('a')).toBe(0);
  });

  it('gives an error to its onError instead, and the other listeners run', async () => {
    const story: unknown[] = [];
    class Listeners {
      @OnEvent('a', { onError: (error) => story.push(error) })
      fail() {
        return Promise.reject('down');
      }
      @OnEvent('a')
      hear() {
        story.push('heard');
      }
    }
    await (await boot({ providers: [Listeners] })).get<Emitter>(Emitter).emitAsync('a');
    expect(story).toEqual(['down', 'heard']);
  });

  it('passes on the other options of a listener', async () => {
    const [heard, controller] = [[] as string[], new AbortController()];
    class Listener {
      @OnEvent('a', { once: true })
      @OnEvent('b', { signal: controller.signal })
      hear(word: string) {
        heard.push(word);
      }
    }
    const events = (await boot({ providers: [Listener] })).get<Emitter>(Emitter);
    for (const event of ['a', 'a', 'b']) events.emit(event, event);
    controller.abort();
    events.emit('b', 'b');
    expect(heard).toEqual(['a', 'b']);
  });
});

describe('@OnPublished', () => {
  class Orders {
    readonly story: string[] = [];
    @OnPublished('placed')
    @OnPublished('placed', { group: 'mail' })
    handle(id: number, job: EventJob) {
      this.story.push(`${job.group} ${id}`);
    }
  }

  it("has subscribed the module's group, or its own, once the application has started", async () => {
    const app = await boot({ providers: [Orders] }, { work: true, group: 'billing' });
    expect(await app.get<Producer>(Producer).publish('placed', 7)).toMatchObject({ groups: ['billing', 'mail'] });
    await app.get<Consumer>(Consumer).drain();
    expect(app.get(Orders).story.sort()).toEqual(['billing 7', 'mail 7']);
  });

  it('with no group fails the start, and names the method', async () => {
    await expect(boot({ providers: [Orders] })).rejects.toThrow(/Orders\.handle.*needs a group/);
  });
});
