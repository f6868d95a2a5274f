/** An item remembers its place, so it is in at most one heap at a time. */
export interface HeapItem {
  /** Its place in the heap that holds it, or -1. */
  heapIndex: number;
}

/** A binary heap that also removes an item from the middle in O(log n). */
export class Heap<Item extends HeapItem> {
  readonly #items: Item[] = [];
  readonly #precedes: (a: Item, b: Item) => boolean;

  constructor(precedes: (a: Item, b: Item) => boolean) {
    this.#precedes = precedes;
  }

  get size(): number {
    return this.#items.length;
  }

  get first(): Item | undefined {
    return this.#items[0];
  }

  /** A copy of the items, in no particular order. */
  toArray(): Item[] {
    return [...this.#items];
  }

  add(item: Item): void {
    this.#place(item, this.#rise(item, this.#items.length));
  }

  /** The item must be in this heap. */
  remove(item: Item): void {
    const last = this.#items.pop();
    if (last && last !== item) this.#place(last, this.#sink(last, this.#rise(last, item.heapIndex)));
    item.heapIndex = -1;
  }

  #place(item: Item, index: number): void {
    this.#items[index] = item;
    item.heapIndex = index;
  }

  /** Moves the gap at `index` up until `item` fits in it. */
  #rise(item: Item, index: number): number {
    while (index > 0) {
      const above = (index - 1) >> 1;
      const parent = this.#items[above];
      if (!parent || !this.#precedes(item, parent)) break;
      this.#place(parent, index);
      index = above;
    }
    return index;
  }

  /** Moves the gap at `index` down until `item` fits in it. */
  #sink(item: Item, index: number): number {
    for (;;) {
      const left = this.#items[2 * index + 1];
      const right = this.#items[2 * index + 2];
      const child = left && right && this.#precedes(right, left) ? right : left;
      if (!child || !this.#precedes(child, item)) return index;
      const below = child.heapIndex;
      this.#place(child, index);
      index = below;
    }
  }
}
