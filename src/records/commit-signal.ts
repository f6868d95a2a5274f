import { Observable, type Subscription } from 'rxjs';
import { opaque } from '../common/opaque.js';
import { Emitter, type ReadonlySignal } from '../phases/index.js';

type Connection = Emitter<{ committed: [record: object] }>;
type View = ReadonlySignal<[record: object]>;

/**
 * The signal behind `committed`. A commit cannot be vetoed or repeated, so unlike in a plain signal no slot may stop or
 * delay another. Each connection therefore has an emitter of its own.
 */
class CommitSignal extends Observable<object> implements View {
  readonly #connections: Set<Connection>;

  constructor(connections: Set<Connection>) {
    super((subscriber) => join(connections, (view) => view.subscribe(subscriber)));
    this.#connections = connections;
  }

  connect(...args: unknown[]): Subscription & Disposable {
    return join(this.#connections, (view) => view.connect(...(args as Parameters<View['connect']>)));
  }

  disconnect(...args: unknown[]): void {
    for (const each of this.#connections) each.signal('committed').disconnect(...(args as []));
  }
}

opaque(CommitSignal, 'CommitSignal');

function join<S extends Subscription>(connections: Set<Connection>, connect: (view: View) => S): S {
  const connection: Connection = new Emitter();
  const subscription = connect(connection.signal('committed'));
  connections.add(connection);
  subscription.add(() => connections.delete(connection));
  return subscription;
}

/** A `committed` signal and the means to fire it. */
export class Commits {
  readonly #connections = new Set<Connection>();
  readonly signal: View = new CommitSignal(this.#connections);

  /** Calls the slots in order, then waits for them all. */
  async fire(record: object, report: (error: unknown) => Promise<void>): Promise<void> {
    await Promise.all([...this.#connections].map((each) => each.emitAsync('committed', record).catch(report)));
  }
}
