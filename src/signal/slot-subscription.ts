import { noop, type Subscriber, Subscription } from 'rxjs';
import type { Slot } from './types.js';

/** One place in a signal's order. Once it has ended, `call` does nothing and it refers to nothing of the user's. */
export class SlotSubscription<Args extends readonly unknown[]> extends Subscription implements Disposable {
  /** Where it is in the order, counting blanks. */
  index = 0;

  /** Only slots have a `target`, by which `disconnect` finds them: the function, or the receiver of `method`. */
  constructor(
    public call: Slot<Args>,
    public target?: unknown,
    readonly method?: PropertyKey,
    public subscriber?: Subscriber<unknown>,
  ) {
    super();
  }

  override unsubscribe(): void {
    this.call = noop;
    this.target = this.subscriber = undefined;
    super.unsubscribe();
  }

  [Symbol.dispose](): void {
    this.unsubscribe();
  }
}
