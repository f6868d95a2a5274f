import { AsyncLocalStorage } from 'node:async_hooks';

/**
 * What a connection is wanted for. A `transaction` has it alone. A `boundary` begins or ends somebody else's
 * transaction, by statements of its own, and shares the connection with other boundaries and statements.
 */
type TurnKind = 'transaction' | 'boundary' | 'statement';

/** Lets the callers of one connection take turns, in the order they came. */
class ConnectionTurns {
  readonly #active = { transaction: 0, boundary: 0, statement: 0 };
  readonly #waiting: { kind: TurnKind; start: () => void }[] = [];

  /** Whether a transaction has the connection now. */
  get held(): boolean {
    return this.#active.transaction > 0;
  }

  /** The turn lasts until `work` settles, or calls `end`. If nothing is in its way, `work` starts synchronously. */
  async take<R>(kind: TurnKind, work: (end: () => void) => Promise<R>): Promise<R> {
    // The statement may be the boundary's own, which those who wait are waiting for.
    const goesAhead = kind === 'statement' && this.#active.boundary > 0;
    if (goesAhead || (this.#waiting.length === 0 && this.#fits(kind))) this.#active[kind]++;
    else await new Promise<void>((start) => this.#waiting.push({ kind, start }));

    let ended = false;
    const end = (): void => {
      if (ended) return;
      ended = true;
      this.#active[kind]--;
      for (let next; (next = this.#waiting[0]) && this.#fits(next.kind); this.#waiting.shift()) {
        this.#active[next.kind]++;
        next.start();
      }
    };
    try {
      return await work(end);
    } finally {
      end();
    }
  }

  #fits(kind: TurnKind): boolean {
    return !this.held && (kind !== 'transaction' || this.#active.boundary + this.#active.statement === 0);
  }
}

/** The transaction that one ORM call was given, since it had none and its records have jobs. `T` is the ORM's own. */
export class ImplicitTransaction<T> {
  /** Undefined until it has begun. */
  transaction: T | undefined;
  /** True from its BEGIN until it is about to commit or roll back. */
  joinable = false;
  ended = false;
  readonly #joined = new Set<Promise<unknown>>();
  readonly #endTurn: (() => void) | undefined;

  constructor(endTurn?: () => void) {
    this.#endTurn = endTurn;
  }

  /** Runs the call, and waits for those that joined it. Otherwise the COMMIT could part a record from its job. */
  async run<R>(transaction: T, call: () => Promise<R>): Promise<R> {
    this.transaction = transaction;
    this.joinable = true;
    try {
      return await call();
    } finally {
      while (this.#joined.size > 0) await Promise.allSettled(this.#joined);
      this.joinable = false;
    }
  }

  /** Keeps the transaction open for a call that a hook or listener has made, and may not await. */
  join<R>(call: Promise<R>): Promise<R> {
    this.#joined.add(call);
    return call.finally(() => this.#joined.delete(call));
  }

  /** For right after the COMMIT or ROLLBACK, so that the `committed` slots find the connection free. */
  end(): void {
    this.ended = true;
    this.#endTurn?.();
  }
}

/**
 * The implicit transactions of one database. Async context tells the work of a call's own hooks and listeners, which
 * belongs in its transaction, from that of other callers, which a rollback must not take along.
 */
export class ImplicitTransactions<T> {
  /** Only for SQLite, which has one writer at a time. */
  readonly turns: ConnectionTurns | undefined;
  readonly #context = new AsyncLocalStorage<ImplicitTransaction<T>>();
  #running = 0;

  constructor(takesTurns: boolean) {
    this.turns = takesTurns ? new ConnectionTurns() : undefined;
  }

  /** The one that the running code is a part of. */
  get current(): ImplicitTransaction<T> | undefined {
    const implicit = this.#context.getStore();
    return implicit?.ended ? undefined : implicit;
  }

  /** `transact` begins and ends the ORM's transaction, around `implicit.run`. */
  open<R>(transact: (implicit: ImplicitTransaction<T>) => Promise<R>): Promise<R> {
    const enter = async (endTurn?: () => void): Promise<R> => {
      const implicit = new ImplicitTransaction<T>(endTurn);
      this.#running++;
      try {
        return await this.#context.run(implicit, transact, implicit);
      } finally {
        implicit.end();
        // Before Node 24, a context that is in use slows every promise of the process.
        if (--this.#running === 0) this.#context.disable();
      }
    };
    return this.turns ? this.turns.take('transaction', enter) : enter();
  }

  /** On a connection that all callers share, holds `work` back while another caller's implicit transaction is open. */
  between<R>(kind: 'boundary' | 'statement', work: (end?: () => void) => Promise<R>): Promise<R> {
    return this.turns && !this.current ? this.turns.take(kind, work) : work();
  }
}
