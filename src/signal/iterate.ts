import type { Observable, Subscription } from 'rxjs';

/** A value that was emitted, and the promise of the next. The end of the source is undefined. */
type Link<T> = [value: T, rest: Promise<Link<T>>] | undefined;

/** The subscriptions of loops. Unlike other subscribers, a loop that is dropped must be told, or it waits for ever. */
export const loops = new WeakSet<Subscription>();

/**
 * Subscribes now, and keeps each value until it is asked for. An async generator would not do: it cannot be left while
 * it waits for a value, and it unwraps a value that is a promise.
 */
export function iterate<T>(source: Observable<T>): AsyncIterator<T, undefined> {
  let append: (link: Link<T>) => void;
  const nextLink = (): Promise<Link<T>> => new Promise((resolve) => (append = resolve));
  let head = nextLink();
  const errors: unknown[] = [];
  const subscription = source.subscribe({
    // This calls the `append` of the last link, which is read before `nextLink` replaces it.
    next: (value) => append([value, nextLink()]),
    error: (error) => errors.push(error),
  });
  subscription.add(() => append(undefined));
  loops.add(subscription);

  return {
    async next() {
      const first = head;
      head = first.then((link) => link?.[1]);
      const link = await first;
      if (!link && errors.length > 0) throw errors.pop();
      return { done: !link, value: link?.[0] } as IteratorResult<T, undefined>;
    },
    return() {
      subscription.unsubscribe();
      return Promise.resolve({ done: true, value: undefined });
    },
  };
}
