class BucketItem<Item> {
  constructor(
    readonly key: number,
    readonly item: Item,
    public next: BucketItem<Item> | undefined,
  ) {}
}

const emptyBuckets = <Item>(length: number): (BucketItem<Item> | undefined)[] =>
  Array.from({ length }, () => undefined);

/**
 * A map by whole numbers, for the jobs that a worker has. Those come and go by the thousand each second, and a Map
 * makes a new table every few deletes. Once V8 has moved a Map to the old generation, those tables pile up there, and
 * keep finished jobs alive until a full collection. That cost a busy worker 30 MB. This hash table stays in place.
 */
export class IntegerMap<Item> {
  #buckets = emptyBuckets<Item>(31);
  #size = 0;

  get size(): number {
    return this.#size;
  }

  /** A copy, in no order. */
  toArray(): Item[] {
    return this.#entries().map(({ item }) => item);
  }

  get(key: number): Item | undefined {
    let entry = this.#buckets[key % this.#buckets.length];
    while (entry && entry.key !== key) entry = entry.next;
    return entry?.item;
  }

  /** No other item may have `key`. */
  add(key: number, item: Item): void {
    if (++this.#size > this.#buckets.length) this.#grow();
    this.#insert(key, item);
  }

  delete(key: number): void {
    const at = key % this.#buckets.length;
    let before: BucketItem<Item> | undefined;
    for (let entry = this.#buckets[at]; entry; before = entry, entry = entry.next) {
      if (entry.key !== key) continue;
      if (before) before.next = entry.next;
      else this.#buckets[at] = entry.next;
      this.#size--;
      return;
    }
  }

  #insert(key: number, item: Item): void {
    const at = key % this.#buckets.length;
    this.#buckets[at] = new BucketItem(key, item, this.#buckets[at]);
  }

  #entries(): BucketItem<Item>[] {
    const entries: BucketItem<Item>[] = [];
    for (const first of this.#buckets) for (let entry = first; entry; entry = entry.next) entries.push(entry);
    return entries;
  }

  #grow(): void {
    const entries = this.#entries();
    this.#buckets = emptyBuckets(this.#buckets.length * 4 + 3);
    for (const { key, item } of entries) this.#insert(key, item);
  }
}
