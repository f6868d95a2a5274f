/** A first-in, first-out queue. An array would not do, since `shift` copies a long one each time. */
export class Fifo<Item> {
  /** The items to be taken next, the oldest last. */
  #due: Item[] = [];
  /** The items that came after those, the oldest first. */
  #later: Item[] = [];

  get size(): number {
    return this.#due.length + this.#later.length;
  }

  push(item: Item): void {
    this.#later.push(item);
  }

  /** Takes the oldest. */
  shift(): Item | undefined {
    this.#refill();
    return this.#due.pop();
  }

  /** The oldest. */
  peek(): Item | undefined {
    this.#refill();
    return this.#due.at(-1);
  }

  /** A copy, the oldest first. */
  toArray(): Item[] {
    return [...this.#due].reverse().concat(this.#later);
  }

  /** Takes them all, the oldest first. */
  takeAll(): Item[] {
    const all = this.toArray();
    this.#due = [];
    this.#later = [];
    return all;
  }

  #refill(): void {
    if (this.#due.length > 0) return;
    const emptied = this.#due;
    this.#due = this.#later.reverse();
    this.#later = emptied;
  }
}
