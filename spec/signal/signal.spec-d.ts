import { type Observable, type Observer, of, type Subject, type Subscription } from 'rxjs';
import { type ReadonlySignal, Signal, type Slot, type Value } from 'signalstalk';
import { expectTypeOf, it } from 'vitest';

declare class Plot {
  static log(x: number): void;
  title: string;
  moveTo(x: number, y: number): void;
  redraw(): void;
  rename(title: string): void;
  moveIn3d(x: number, y: number, z: number): void;
  maybe?(x: number): void;
}
declare const plot: Plot;
const moved = new Signal<[x: number, y: number]>();

it('checks what is emitted', () => {
  moved.emit(1, 2);
  new Signal().emit();
  // @ts-expect-error too few arguments
  moved.emit(1);
  // @ts-expect-error a wrong type
  moved.emit(1, '2');
  // @ts-expect-error no argument is the default
  new Signal().emit(1);
});

it('infers and checks the parameters of a slot', () => {
  expectTypeOf(moved.connect((...args) => expectTypeOf(args).toEqualTypeOf<[x: number, y: number]>())).toExtend<
    Subscription & Disposable
  >();
  // @ts-expect-error a wrong type
  moved.connect((x: string) => x);
  // @ts-expect-error narrower than what may come
  moved.connect((x: 1) => x);
  // @ts-expect-error a missing slot
  moved.connect();
  // @ts-expect-error no such option
  moved.connect(() => 1, { twice: true });
});

it('accepts only methods that can take the arguments', () => {
  moved.connect(plot, 'moveTo');
  moved.connect(plot, 'redraw', { once: true });
  moved.asObservable().connect(Plot, 'log');
  moved.disconnect(plot, 'moveTo');
  // @ts-expect-error no such method
  moved.connect(plot, 'missing');
  // @ts-expect-error not a method
  moved.connect(plot, 'title');
  // @ts-expect-error a wrong type
  moved.connect(plot, 'rename');
  // @ts-expect-error needs more arguments
  moved.asObservable().connect(plot, 'moveIn3d');
  // @ts-expect-error may be missing
  moved.connect(plot, 'maybe');
  // @ts-expect-error no method named
  moved.connect(plot);
  // @ts-expect-error no such method
  moved.disconnect(plot, 'missing');
});

it('lets a class connect its own method', () => {
  class Follower {
    constructor(signal: ReadonlySignal<[x: number, y: number]>) {
      signal.connect(this, 'follow');
      signal.disconnect(this);
      // @ts-expect-error no such method
      signal.connect(this, 'lead');
    }
    follow(x: number) {
      return x;
    }
  }
  new Follower(moved);
});

it('types the stream after the arguments', () => {
  expectTypeOf<Value<[]>>().toEqualTypeOf<undefined>();
  expectTypeOf<Value<[string]>>().toEqualTypeOf<string>();
  expectTypeOf<Value<[string?]>>().toEqualTypeOf<string | undefined>();
  expectTypeOf<Value<[string, number]>>().toEqualTypeOf<[string, number]>();
  expectTypeOf<Value<[string, number?]>>().toEqualTypeOf<string | [string, number?]>();
  expectTypeOf<Value<[string, number, ...1[]]>>().toEqualTypeOf<[string, number, ...1[]]>();
  expectTypeOf<Value<string[]>>().toEqualTypeOf<undefined | string | string[]>();
  expectTypeOf(moved.asObservable()).toExtend<Observable<[number, number]>>();
});

it('is an Observer with at most one argument', () => {
  expectTypeOf(new Signal<[number]>()).toExtend<Subject<number> & Observer<number>>();
  of(1).subscribe(new Signal<[number]>());
  // @ts-expect-error the slots would get one array instead of two numbers
  moved.next([1, 2]);
  // @ts-expect-error the same through subscribe
  of<[number, number]>([1, 2]).subscribe(moved);
});

it('needs no value for next where it needs no argument', () => {
  new Signal().next();
  new Signal().next(undefined);
  new Signal<[reason?: string]>().next();
  // @ts-expect-error it needs a number
  new Signal<[number]>().next();
  // @ts-expect-error it takes nothing
  new Signal().next(1);
  class Counted extends Signal {
    override next(value: undefined) {
      super.next(value);
    }
  }
  expectTypeOf(new Counted()).toExtend<Signal>();
});

it('takes a readonly tuple as its arguments', () => {
  const frozen = new Signal<readonly [x: number, y: number]>();
  frozen.connect((x) => expectTypeOf(x).toBeNumber());
  frozen.connect(plot, 'moveTo');
  frozen.emit(1, 2);
  expectTypeOf(frozen.asObservable()).toExtend<Observable<readonly [number, number]>>();
  // @ts-expect-error the slots would get one array instead of two numbers
  frozen.next([1, 2]);
});

it('types the values of for await', async () => {
  for await (const value of moved) expectTypeOf(value).toEqualTypeOf<[x: number, y: number]>();
  for await (const value of new Signal<[string]>().asObservable()) expectTypeOf(value).toBeString();
});

it('lets a subclass keep its own iterator and its own disconnect', () => {
  class Own extends Signal<[number]> {
    override async *[Symbol.asyncIterator]() {
      yield await Promise.resolve(1);
    }
    override disconnect(slot?: Slot<[number]>): void;
    override disconnect<Receiver extends Record<Name, Slot<[number]>>, Name extends keyof Receiver>(
      receiver: Receiver,
      method: Name,
    ): void;
    override disconnect(...args: unknown[]) {
      super.disconnect(...(args as []));
    }
  }
  expectTypeOf(new Own()).toExtend<Signal<[number]>>();
});

it('hands out no way to emit', () => {
  expectTypeOf<keyof ReadonlySignal & ('emit' | 'next' | 'error' | 'complete')>().toBeNever();
});

it('works in generic code with no cast', () => {
  function relay<T>(from: ReadonlySignal<[T]>, first: T): Observable<T> {
    const to = new Signal<[T]>();
    from.connect((value) => to.emit(value));
    from.subscribe(to);
    to.next(first);
    return to.asObservable();
  }
  expectTypeOf(relay(new Signal<[string]>().asObservable(), 'a')).toEqualTypeOf<Observable<string>>();
});
