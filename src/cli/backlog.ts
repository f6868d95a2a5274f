import { fromEvent, type Observable } from 'rxjs';

/** How much output may wait for its reader, in characters or bytes. A short write counts as `MIN_SIZE`. */
const MAX_BACKLOG = 8 * 2 ** 20;
const MIN_SIZE = 64;

type Write = [chunk: string | Uint8Array, ...rest: unknown[]];

const sizeOf = ([chunk]: Write): number => Math.max(MIN_SIZE, chunk.length);

/**
 * Takes over a stream's `write`, so that what nobody reads cannot fill the memory, whoever wrote it. Past the limit,
 * writes are dropped until the reader has caught up. The stream gets a little at a time, which shows the progress.
 */
export class Backlog {
  readonly #stream: NodeJS.WriteStream;
  readonly #write: (...write: Write) => boolean;
  readonly #onDropped: (writes: number) => void;
  #waiting: Write[] = [];
  #size = 0;
  #dropped = 0;

  constructor(stream: NodeJS.WriteStream, onDropped: (writes: number) => void) {
    this.#stream = stream;
    this.#write = stream.write.bind(stream) as (...write: Write) => boolean;
    this.#onDropped = onDropped;
    stream.write = (...write: Write): boolean => this.#add(write);
    stream.on('drain', () => this.#feed());
    stream.on('error', () => this.#discard(this.#waiting.splice(0)));
  }

  /** Emits whenever the reader has taken some more. */
  get progress(): Observable<unknown> {
    return fromEvent(this.#stream, 'drain');
  }

  #add(write: Write): boolean {
    if (this.#waiting.length === 0 && !this.#stream.writableNeedDrain) return this.#write(...write);
    // An empty write only asks to be called back.
    if (write[0].length > 0 && (this.#dropped > 0 || this.#size > MAX_BACKLOG)) {
      this.#dropped++;
      this.#discard([write]);
    } else {
      this.#waiting.push(write);
      this.#size += sizeOf(write);
    }
    return false;
  }

  #feed(): void {
    let taken = 0;
    for (const write of this.#waiting) {
      taken++;
      this.#size -= sizeOf(write);
      if (!this.#write(...write)) break;
    }
    this.#waiting = this.#waiting.slice(taken);
    if (this.#waiting.length > 0 || this.#dropped === 0) return;
    const dropped = this.#dropped;
    this.#dropped = 0;
    this.#onDropped(dropped);
  }

  #discard(writes: readonly Write[]): void {
    for (const write of writes) {
      const callback = write.at(-1);
      if (typeof callback === 'function') process.nextTick(callback);
    }
  }
}
