import { applyDecorators, Controller, Injectable, type ModuleMetadata, Scope } from '@nestjs/common';
import { Emitter } from 'signalstalk';
import { OnEvent, OnJob } from 'signalstalk/nestjs';
import { describe, expect, it, vi } from 'vitest';
import { boot, moduleOf, run } from './support.js';

class Counter {
  heard = 0;
  @OnEvent('tick')
  hear() {
    this.heard++;
  }
  @OnJob('count')
  count() {
    return this.heard;
  }
}

@Controller()
class CounterController extends Counter {}

@Injectable({ scope: Scope.TRANSIENT })
class Helper {}

@Injectable()
class WithHelper extends Counter {
  constructor(readonly helper: Helper) {
    super();
  }
}

describe('the decorated methods are registered once', () => {
  it.each(
    Object.entries<ModuleMetadata>({
      'a controller': { controllers: [CounterController] },
      'a provider that a nested module does not export': { imports: [moduleOf({ providers: [Counter] })] },
      useClass: { providers: [{ provide: 'a', useClass: Counter }] },
      useValue: { providers: [{ provide: 'a', useValue: new Counter() }] },
      'an async useFactory': { providers: [{ provide: 'a', useFactory: () => Promise.resolve(new Counter()) }] },
      useExisting: { providers: [Counter, { provide: 'a', useExisting: Counter }] },
      'a factory that returns another provider': {
        providers: [Counter, { provide: 'a', inject: [Counter], useFactory: (counter: Counter) => counter }],
      },
      'a provider with a transient dependency': { providers: [Helper, WithHelper] },
      'a provider among values of all kinds': {
        providers: [
          Counter,
          ...[null, 0, 'text', Object.create(null) as object, Counter].map((useValue) => ({
            provide: Symbol(),
            useValue,
          })),
          { provide: 'scoped', scope: Scope.REQUEST, useFactory: () => ({}) },
        ],
      },
    }),
  )('for %s', async (_, metadata) => {
    const app = await boot(metadata);
    app.get<Emitter>(Emitter).emit('tick');
    expect(await run(app, 'count')).toEqual([1]);
  });
});

describe('a method', () => {
  it('keeps its decorators when a subclass overrides it', async () => {
    class Child extends Counter {
      override count() {
        return 42;
      }
    }
    expect(await run(await boot({ providers: [Child] }), 'count')).toEqual([42]);
  });

  it("loses its parent's decorators when a subclass gives it others, and the parent keeps them", async () => {
    class Child extends Counter {
      @OnJob('other')
      override count() {
        return 42;
      }
    }
    expect(await run(await boot({ providers: [Counter, Child] }), 'count', 'other')).toEqual([0, 42]);
  });

  it('may have several decorators, and a symbol for a name', async () => {
    const key = Symbol('many');
    class Many {
      calls = 0;
      @OnJob('a')
      @applyDecorators(OnJob('b'), OnEvent('c'))
      [key]() {
        return ++this.calls;
      }
    }
    const app = await boot({ providers: [Many] });
    app.get<Emitter>(Emitter).emit('c');
    expect(await run(app, 'a', 'b')).toEqual([2, 3]);
  });

  it('is called through the decorators that wrap it, above and below', async () => {
    const Wrap = (name: string) => (_target: object, _key: string, descriptor: PropertyDescriptor) => {
      const inner = descriptor.value as () => string;
      return { ...descriptor, value: () => `${name}(${inner()})` };
    };
    class Wrapped {
      @Wrap('above')
      @OnJob('wrapped')
      @Wrap('below')
      run() {
        return 'job';
      }
    }
    expect(await run(await boot({ providers: [Wrapped] }), 'wrapped')).toEqual(['above(below(job))']);
  });

  it('may be replaced after the start, as by a spy', async () => {
    const app = await boot({ providers: [Counter] });
    vi.spyOn(app.get(Counter), 'count').mockReturnValue(42);
    expect(await run(app, 'count')).toEqual([42]);
  });

  it('is found without calling any getter', async () => {
    class Guarded extends Counter {
      get connection(): never {
        throw new Error('not connected');
      }
    }
    expect(await run(await boot({ providers: [Guarded] }), 'count')).toEqual([0]);
  });
});
