import { Observable, type Subscription } from 'rxjs';
import { opaque } from '../common/opaque.js';
import { Emitter, iterate, type ReadonlySignal } from '../phases/index.js';

type SlotEmitter = Emitter<{ committed: [record: object] }>;
type View = ReadonlySignal<[record: object]>;

/**
 * The signal behind `committed`. A commit cannot be vetoed or repeated, so unlike in a plain signal no slot may stop or
 * delay another. Each slot or subscriber therefore has an emitter of its own.
 */
class CommittedSignal extends Observable<object> implements View {
  readonly #emitters: Set<SlotEmitter>;

  constructor(emitters: Set<SlotEmitter>) {
    super((subscriber) => join(emitters, (view) => view.subscribe(subscriber)));
    this.#emitters = emitters;
  }

  connect(...args: unknown[]): Subscription & Disposable {
    return join(this.#emitters, (view) => view.connect(...(args as Parameters<View['connect']>)));
  }

  disconnect(...args: unknown[]): void {
    for (const each of this.#emitters) each.signal('committed').disconnect(...(args as []));
  }

  [Symbol.asyncIterator](): AsyncIterator<object, void> {
    return iterate(this);
  }
}

opaque(CommittedSignal, 'CommitSignal');

function join<S extends Subscription>(emitters: Set<SlotEmitter>, connect: (view: View) => S): S {
  const emitter: SlotEmitter = new Emitter();
  const subscription = connect(emitter.signal('committed'));
  emitters.add(emitter);
  subscription.add(() => emitters.delete(emitter));
  return subscription;
}

/** A `committed` signal and the means to fire it. */
export class CommittedSlots {
  readonly #emitters = new Set<SlotEmitter>();
  readonly signal: View = new CommittedSignal(this.#emitters);

  /** Calls the slots in order, then waits for them all. */
  async fire(record: object, report: (error: unknown) => Promise<void>): Promise<void> {
    await Promise.all([...this.#emitters].map((each) => each.emitAsync('committed', record).catch(report)));
  }
}
