import { useLayoutEffect, useReducer } from 'preact/hooks';
import type { PageView } from '../views.js';
import { changes, get } from './client.js';
import { messageOf } from './format.js';
import type { Query } from './links.js';

const REFRESH_MS = 3000;
/** A list rests this many times as long as it took to read, so that a slow search does not keep a server busy. */
const REST_FACTOR = 10;

/** A route that gives pages, the newest item first. */
export interface Source {
  readonly route: string;
  readonly query: Query;
}

interface Part<Item> {
  readonly source: Source;
  readonly items: Item[];
  /** Undefined until there is a first page. */
  last?: PageView<Item>;
  problem?: string | undefined;
}

export interface ListingOptions<Item> {
  readonly keyOf: (item: Item) => string;
  /** It orders the items of different sources. Without it, each source follows the one before. */
  readonly timeOf?: (item: Item) => number;
  /** It leaves out the items that others stand for, under another key. */
  readonly sift?: (items: Item[]) => Item[];
  readonly size?: number;
  readonly refreshMs?: number;
}

const hasEnded = ({ last }: Part<unknown>): boolean => last !== undefined && last.next === undefined;

/**
 * The first items of several sources, as one list that stays current. While pages come back short it asks for the next
 * by itself, until it is stopped.
 */
export class Listing<Item> {
  parts: Part<Item>[];
  /** When its reading began. */
  asOf = 0;
  /** Whether it is reading what the operator waits for, and not just looking for changes. */
  isLoading = false;
  #wanted: number;
  #restMs = 0;
  #dueAt = 0;
  #reading: AbortController | undefined;
  #timer: number | undefined;
  #onChange: (() => void) | undefined;

  constructor(
    readonly sources: readonly Source[],
    readonly options: ListingOptions<Item>,
  ) {
    this.parts = this.#newParts();
    this.#wanted = this.#size;
  }

  get items(): Item[] {
    return this.#merged().slice(0, this.#wanted);
  }

  get hasMore(): boolean {
    return this.#merged().length > this.#wanted || !this.parts.every(hasEnded);
  }

  /** Whether a source has yet to give all that is wanted of it. */
  get isShort(): boolean {
    return this.parts.some((part) => this.#needsMore(part));
  }

  /** Reads, and keeps reading, until the function that it returns is called. */
  open(onChange: () => void): () => void {
    const leaving = new AbortController();
    this.#onChange = onChange;
    changes.addEventListener('change', () => this.refresh(0), { signal: leaving.signal });
    if (this.asOf === 0) void this.load();
    else this.refresh(this.#restMs > REFRESH_MS ? this.#restMs : 0);
    return () => {
      leaving.abort();
      this.#onChange = undefined;
      this.stop();
    };
  }

  /** Goes on where it has stopped, or else takes a page more. */
  async load(): Promise<void> {
    if (this.asOf === 0) this.asOf = Date.now();
    else if (!this.isShort) this.#wanted += this.#size;
    await this.#read(this.parts, true);
  }

  restart(): void {
    [this.parts, this.asOf, this.#wanted] = [this.#newParts(), 0, this.#size];
    void this.load();
  }

  stop(): void {
    this.#reading?.abort();
    clearTimeout(this.#timer);
    [this.isLoading, this.#dueAt] = [false, Infinity];
    this.#onChange?.();
  }

  /** Reads the list again within `ms`, unless it was stopped halfway. What is shown stays until that is done. */
  refresh(ms = REFRESH_MS): void {
    const isStopped = this.parts.some((part) => this.#needsMore(part) && part.problem === undefined);
    if (isStopped || this.isLoading || (ms > 0 && Date.now() + ms >= this.#dueAt)) return;
    clearTimeout(this.#timer);
    this.#dueAt = Date.now() + ms;
    this.#timer = setTimeout(() => {
      this.#dueAt = Infinity;
      if (document.hidden) this.refresh();
      else void this.#read(this.#newParts(), false);
    }, ms);
  }

  get #size(): number {
    return this.options.size ?? 50;
  }

  #newParts(): Part<Item>[] {
    return this.sources.map((source) => ({ source, items: [] }));
  }

  #needsMore(part: Part<Item>): boolean {
    return !hasEnded(part) && part.items.length < this.#wanted;
  }

  async #read(parts: Part<Item>[], isAwaited: boolean): Promise<void> {
    this.stop();
    const { signal } = (this.#reading = new AbortController());
    const startedAt = Date.now();
    this.isLoading = isAwaited;
    await Promise.all(parts.map((part) => this.#fill(part, signal)));
    if (signal.aborted) return;
    if (!isAwaited) [this.parts, this.asOf] = [parts, startedAt];
    this.#restMs = Math.max(REFRESH_MS, (Date.now() - startedAt) * REST_FACTOR);
    this.stop();
    const hasFailed = parts.some(({ problem }) => problem !== undefined);
    this.refresh(hasFailed ? REFRESH_MS : Math.max(this.#restMs, this.options.refreshMs ?? 0));
  }

  async #fill(part: Part<Item>, signal: AbortSignal): Promise<void> {
    const { route, query } = part.source;
    for (part.problem = undefined; this.#needsMore(part) && part.problem === undefined;) {
      const paging = {
        limit: Math.min(1000, Math.max(this.#size, this.#wanted - part.items.length)),
        after: part.last?.next,
      };
      const [result] = await Promise.allSettled([get<PageView<Item>>(route, { ...query, ...paging }, signal)]);
      if (signal.aborted) return;
      if (result.status === 'rejected') part.problem = messageOf(result.reason);
      else part.items.push(...(part.last = result.value).jobs);
      this.#onChange?.();
    }
  }

  /** Each source keeps its own order. An item that two have is listed once. */
  #merged(): Item[] {
    const { keyOf, timeOf = (): number => 0, sift = (items: Item[]): Item[] => items } = this.options;
    const queues = this.parts.map(({ items }) => items.toReversed());
    const merged = new Map<string, Item>();
    for (;;) {
      const times = queues.map((queue) => (queue.length > 0 ? timeOf(queue.at(-1) as Item) : -Infinity));
      const item = queues[times.indexOf(Math.max(...times))]?.pop();
      if (item === undefined) return sift([...merged.values()]);
      merged.set(keyOf(item), item);
    }
  }
}

/** Keeps a component up to date with a listing, for as long as that is shown. */
export function useListing(listing: Pick<Listing<unknown>, 'open'>): void {
  const [, update] = useReducer<number, undefined>((renders) => renders + 1, 0);
  useLayoutEffect(() => listing.open(() => update(undefined)), [listing]);
}
