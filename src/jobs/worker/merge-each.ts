import { Observable, type OperatorFunction, type Subscription } from 'rxjs';
import { IntegerMap } from '../../common/integer-map.js';

/**
 * RxJS's `mergeMap`, at the same cost for each value however many inner streams are open. `mergeMap` keeps those in an
 * array, which it searches whenever one ends. `project` must not throw.
 */
export function mergeEach<In, Out>(project: (value: In) => Observable<Out>): OperatorFunction<In, Out> {
  return (source) =>
    new Observable((subscriber) => {
      const inners = new IntegerMap<Subscription>();
      let serial = 0;
      /** The source counts too. */
      let open = 1;
      const next = (value: Out): void => subscriber.next(value);
      const error = (thrown: unknown): void => subscriber.error(thrown);
      const ended = (): void => {
        if (--open === 0) subscriber.complete();
      };

      const follow = (value: In): void => {
        const key = serial++;
        const complete = (): void => {
          inners.delete(key);
          ended();
        };
        open++;
        const inner = project(value).subscribe({ next, error, complete });
        if (subscriber.closed) inner.unsubscribe();
        else if (!inner.closed) inners.add(key, inner);
      };

      subscriber.add(source.subscribe({ next: follow, error, complete: ended }));
      return () => inners.toArray().forEach((inner) => inner.unsubscribe());
    });
}
