import { config, filter, firstValueFrom, map, Observable, of, share, Subject, take, toArray } from 'rxjs';
import { Signal } from 'signalstalk';
import { describe, expect, it, onTestFinished, vi } from 'vitest';

type Script = (subject: Subject<number>, watch: (name: string, source?: Observable<number>) => void) => void;

/** Everything that can be seen of `subject` while `script` runs. */
function trace(subject: Subject<number>, script: Script): unknown[] {
  const seen: unknown[] = [];
  try {
    script(subject, (name, source = subject) => {
      source.subscribe({
        next: (value) => seen.push([name, value]),
        error: (error: unknown) => seen.push([name, error, subject.observed]),
        complete: () => seen.push([name, 'complete']),
      });
    });
  } catch (error) {
    seen.push((error as Error).name);
  }
  const state = ['observed', 'closed', 'isStopped', 'hasError', 'thrownError'];
  return [...seen, ...state.map((name): unknown => Reflect.get(subject, name))];
}

const scripts: Record<string, Script> = {
  'values for each subscriber': (subject, watch) => {
    subject.next(0);
    watch('a');
    subject.next(1);
    watch('b', subject.asObservable());
    subject.next(2);
  },
  'operators that leave': (subject, watch) => {
    watch(
      'a',
      subject.pipe(
        filter((value) => value > 1),
        map((value) => value * 2),
        take(1),
      ),
    );
    for (const value of [1, 2, 3]) subject.next(value);
  },
  'completion and what comes after it': (subject, watch) => {
    watch('a');
    watch('b');
    subject.complete();
    subject.next(1);
    subject.error('too late');
    watch('late');
    watch('late view', subject.asObservable());
  },
  'an error and what comes after it': (subject, watch) => {
    watch('a');
    subject.error('first');
    subject.error('second');
    subject.complete();
    subject.next(1);
    watch('late');
    watch('late view', subject.asObservable());
  },
  'completion during an emission': (subject, watch) => {
    subject.subscribe(() => subject.complete());
    watch('a');
    subject.next(1);
  },
  'subscribing and emitting during completion': (subject, watch) => {
    subject.subscribe({
      complete: () => {
        subject.next(1);
        watch('inner');
      },
    });
    watch('a');
    subject.complete();
  },
  'being an Observer': (subject, watch) => {
    watch('a');
    of(1, 2).subscribe(subject);
  },
  'being the connector of share': (subject, watch) => {
    const source = new Subject<number>();
    const shared = source.pipe(share({ connector: () => subject }));
    watch('a', shared);
    watch('b', shared.pipe(take(1)));
    of(1, 2).subscribe(source);
  },
};

describe('a Signal and a plain Subject', () => {
  it('are of one class', () => {
    expect(new Signal()).toBeInstanceOf(Subject);
  });

  it.each(Object.entries(scripts))('agree on %s', (_, script) => {
    expect(trace(new Signal<[number]>(), script)).toEqual(trace(new Subject(), script));
  });

  it.each<[string, Script]>([
    ['next', (subject) => subject.next(1)],
    ['error', (subject) => subject.error('late')],
    ['complete', (subject) => subject.complete()],
    ['subscribe', (_, watch) => watch('late')],
    ['pipe', (subject, watch) => watch('late', subject.pipe(take(1)))],
  ])('agree on %s after unsubscribe', (_, use) => {
    const script: Script = (subject, watch) => {
      watch('dropped');
      subject.unsubscribe();
      use(subject, watch);
    };
    const names = (seen: unknown[]) => seen.flat().map((each) => (each instanceof Error ? each.name : each));
    const seen = names(trace(new Signal<[number]>(), script));
    expect(seen).toContain('ObjectUnsubscribedError');
    expect(seen).toEqual(names(trace(new Subject(), script)));
  });
});

describe('a Signal as a stream', () => {
  it('yields undefined for no argument, the argument for one and an array for several', async () => {
    const signal = new Signal<unknown[]>();
    const values = firstValueFrom(signal.pipe(take(4), toArray()));
    signal.emit();
    signal.emit('a');
    signal.emit(['b']);
    signal.emit('c', 'd');
    expect(await values).toEqual([undefined, 'a', ['b'], ['c', 'd']]);
  });

  it('passes next to the slots as one argument', () => {
    const signal = new Signal<[number[]]>();
    const slot = vi.fn();
    signal.connect(slot);
    of([1, 2]).subscribe(signal);
    expect(slot.mock.calls).toEqual([[[1, 2]]]);
  });

  it('leaves what a subscriber throws to RxJS, and runs the rest', async () => {
    const reported = new Promise((resolve) => (config.onUnhandledError = resolve));
    onTestFinished(() => void (config.onUnhandledError = null));
    const [signal, slot] = [new Signal(), vi.fn()];
    signal.subscribe(() => {
      throw new Error('from a subscriber');
    });
    signal.connect(slot);
    signal.emit();
    expect(slot).toHaveBeenCalledOnce();
    expect(await reported).toEqual(new Error('from a subscriber'));
  });

  it('connects no slot once it has ended, and refuses one once it is closed', () => {
    const [signal, slot] = [new Signal(), vi.fn()];
    signal.complete();
    expect(signal.connect(slot).closed).toBe(true);
    signal.emit();
    expect(slot).not.toHaveBeenCalled();
    signal.unsubscribe();
    expect(() => signal.connect(slot)).toThrow('object unsubscribed');
  });
});
