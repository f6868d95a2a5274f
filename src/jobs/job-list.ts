/**
 * A list for the jobs that a worker has, which come and go by the thousand each second. A Set would do, but once V8
 * has moved one to the old generation, the tables that it discards keep finished jobs alive until a full collection.
 */
export class JobList<Item extends { readonly id: number }> {
  readonly #items: Item[] = [];
  /** The jobs' ids, in the same order, since an array of numbers is quick to search. */
  readonly #ids: number[] = [];

  get size(): number {
    return this.#items.length;
  }

  /** A copy, in no order. */
  toArray(): Item[] {
    return [...this.#items];
  }

  withId(id: number): Item | undefined {
    const index = this.#ids.indexOf(id);
    return index < 0 ? undefined : this.#items[index];
  }

  add(item: Item): void {
    this.#items.push(item);
    this.#ids.push(item.id);
  }

  remove(item: Item): void {
    const index = this.#items.indexOf(item);
    const last = this.#items.at(-1);
    if (index < 0 || !last) return;
    this.#items[index] = last;
    this.#ids[index] = last.id;
    this.#items.pop();
    this.#ids.pop();
  }
}
