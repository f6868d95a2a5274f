/**
 * What a connection is wanted for. A `transaction` has it alone. A `boundary` begins or ends somebody else's
 * transaction, by statements of its own, and shares the connection with other boundaries and statements.
 */
export type TurnKind = 'transaction' | 'boundary' | 'statement';

/** Lets the callers of one connection take turns, in the order they came. */
export class ConnectionTurns {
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
