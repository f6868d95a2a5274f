import { fromEvent, type Observable, of } from 'rxjs';
import {
  Emitter,
  type AnyEvents,
  type EventMap,
  type EventName,
  type EventSlot,
  type Listener,
  type Phase,
  type ReadonlySignal,
  Service,
  withEmitter,
} from 'signalstalk';
import { expectTypeOf, it } from 'vitest';

interface Events {
  'user.created': [name: string, age: number];
  ready: [];
}
const emitter = new Emitter<Events>();

it('checks event names and arguments', async () => {
  emitter.emit('user.created', 'Ada', 36);
  expectTypeOf(emitter.emit$('ready')).toEqualTypeOf<Observable<Phase>>();
  expectTypeOf(await emitter.around('ready', () => Promise.resolve(1))).toEqualTypeOf<number>();
  // @ts-expect-error no such event
  emitter.emit('steady');
  // @ts-expect-error too few arguments
  emitter.emit$('user.created', 'Ada');
  // @ts-expect-error too many arguments
  await emitter.emitAsync('ready', 1);
  // @ts-expect-error a wrong type
  await emitter.around('user.created', () => 1, 36, 'Ada');
  // @ts-expect-error arguments are a tuple
  new Emitter<{ created: string }>();
});

it('infers and checks listeners', () => {
  emitter.before('user.created', (name, age) =>
    expectTypeOf([name, age] as const).toEqualTypeOf<readonly [string, number]>(),
  );
  // @ts-expect-error no such event
  emitter.on('steady', () => 1);
  // @ts-expect-error a wrong type
  emitter.after('user.created', (name: number) => name);
  // @ts-expect-error narrower than what may come
  emitter.on('user.created', (name: 'Ada') => name);
  // @ts-expect-error no such event
  emitter.off('steady');
});

it('infers and checks the methods of listener objects', () => {
  class Audit implements Listener<Events> {
    lines: string[] = [];
    afterUserCreated(name: string) {
      this.lines.push(name);
    }
  }
  emitter.addListener(new Audit()).addListener({
    onUserCreated: (name) => expectTypeOf(name).toBeString(),
    'before_user.created': (_, age) => expectTypeOf(age).toBeNumber(),
  });
  // @ts-expect-error a wrong type
  emitter.addListener({ onUserCreated: (name: number) => name });
  // @ts-expect-error no such event
  emitter.addListener({ onSteady: () => 1 });
  expectTypeOf<keyof Listener<{ 'a_b-c.d:e': [] }>>().toEqualTypeOf<`${Phase}${'ABCDE' | '_a_b-c.d:e'}`>();
});

it('types its streams', () => {
  expectTypeOf(emitter.signal('ready', 'after')).toEqualTypeOf<ReadonlySignal>();
  emitter.emissions.subscribe((emission) => {
    if (emission.event === 'user.created') expectTypeOf(emission.args).toEqualTypeOf<Events['user.created']>();
  });
  expectTypeOf(fromEvent(emitter, 'ready')).toEqualTypeOf<Observable<unknown>>();
  // @ts-expect-error no such phase
  emitter.signal('ready', 'during');
});

it('accepts any event with no event map', () => {
  new Emitter()
    .on('a', (value) => expectTypeOf(value).toBeUnknown())
    .on('b', (count: number, name: string) => name.repeat(count))
    .addListener(new Date())
    .emit('c', 1, 'two');
});

it('lets a generic subclass emit its own events with no cast', () => {
  class Box<T> extends Emitter<{ changed: [value: T] }> {
    value?: T;
    set(value: T) {
      this.on('changed', (next) => (this.value = next)).emit('changed', value);
      // @ts-expect-error a number need not be a T
      this.emit('changed', 1);
    }
  }
  expectTypeOf(new Box<number>().on('changed', (value) => value.toFixed())).toEqualTypeOf<Box<number>>();
});

it('lets a base class emit its own events while subclasses add more', () => {
  class Task<All extends { started: [at: number] } & AnyEvents> extends Emitter<All> {
    start() {
      this.emit('started', 1);
      // @ts-expect-error a wrong type
      this.emit('started', 'now');
    }
    watch() {
      this.on('started', (at) => at.toFixed()).once('started', (at) => at.toFixed());
      // @ts-expect-error a number has no such method
      this.before('started', (at) => at.toUpperCase);
    }
  }
  new Task<{ started: [at: number]; done: [ok: boolean] }>().on('started', (at) => at.toFixed()).emit('done', true);
});

it('takes readonly tuples as arguments', () => {
  type Frozen = { moved: readonly [x: number, y: number] };
  const frozen = new Emitter<Frozen>();
  frozen.on('moved', (x) => expectTypeOf(x).toBeNumber()).emit('moved', ...([1, 2] as const));
  frozen.addListener({ onMoved: (_, y) => expectTypeOf(y).toBeNumber() } satisfies Listener<Frozen>);
  frozen.signal('moved').subscribe((value) => expectTypeOf(value).toEqualTypeOf<Frozen['moved']>());
  new (withEmitter<Frozen>()(Date))().emit('moved', 1, 2);
  expectTypeOf<Service<Frozen>>().toExtend<Emitter<Frozen>>();
  // @ts-expect-error too few arguments
  frozen.emit('moved', 1);
});

it('lets generic code and overrides name events as the methods do', () => {
  class Logged<All extends EventMap<All>> extends Emitter<All> {
    override off<Event extends EventName<All>>(event: Event, slot?: EventSlot<All[Event]>) {
      return super.off(event, slot);
    }
    log<Event extends EventName<All>>(event: Event, slot: EventSlot<All[Event]>, args: All[Event]): unknown[] {
      slot(...args);
      this.on(event, slot).emit(event, ...args);
      return args;
    }
  }
  expectTypeOf(new Logged<Events>()).toExtend<Emitter<Events>>();
});

it('keeps the parent of a class with an emitter', () => {
  class Named {
    static kind = 'named';
    constructor(readonly name: string) {}
  }
  class Person extends withEmitter<Events>()(Named) {}
  expectTypeOf(new Person('Ada').on('ready', () => 1).name).toBeString();
  expectTypeOf(Person.kind).toBeString();
  // @ts-expect-error the parent takes a string
  new Person(1);
  // @ts-expect-error no such event
  new Person('Ada').emit('steady');
});

it('types Service.run after the constructor and call', () => {
  class Now extends Service<Events> {
    constructor(readonly name: string) {
      super();
    }
    call() {
      this.emit('ready');
    }
  }
  class Later extends Service<Events> {
    call = () => Promise.resolve(1);
  }
  class Streamed extends Service {
    call = () => of(1);
  }
  expectTypeOf(Now.run(['Ada'], (service) => expectTypeOf(service).toEqualTypeOf<Now>())).toEqualTypeOf<Now>();
  expectTypeOf(Later.run([])).toEqualTypeOf<Promise<Later>>();
  expectTypeOf(Streamed.run([])).toEqualTypeOf<Promise<Streamed>>();
  // @ts-expect-error the constructor takes a string
  Now.run([1]);
  // @ts-expect-error it is abstract
  void Service.run([]);
});
