/**
 * The jobs that a worker has, by a number. They come and go by the thousand each second. A Map of them would do, but
 * once V8 has moved one to the old generation, the tables that it discards keep finished jobs alive until a full
 * collection. So the Map here holds only numbers.
 */
export class JobList<Item> {
  readonly #items: (Item | undefined)[] = [];
  readonly #indexes = new Map<number, number>();
  /** The indexes that were used and are free again. */
  readonly #free: number[] = [];

  get size(): number {
    return this.#indexes.size;
  }

  /** A copy, the oldest first. */
  toArray(): Item[] {
    return Array.from(this.#indexes.values(), (index) => this.#items[index] as Item);
  }

  get(key: number): Item | undefined {
    const index = this.#indexes.get(key);
    return index === undefined ? undefined : this.#items[index];
  }

  /** No other item may have `key`. */
  add(key: number, item: Item): void {
    const index = this.#free.pop() ?? this.#items.length;
    this.#items[index] = item;
    this.#indexes.set(key, index);
  }

  delete(key: number): void {
    const index = this.#indexes.get(key);
    if (index === undefined) return;
    this.#items[index] = undefined;
    this.#indexes.delete(key);
    this.#free.push(index);
  }
}
