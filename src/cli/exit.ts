import { firstValueFrom, fromEvent, merge, NEVER, type Observable, startWith, switchMap, timer } from 'rxjs';
import { exitTimings } from '../common/timings.js';
import { Watchdog } from '../common/watchdog.js';
import { count, warn } from './output.js';
import { signalled } from './process-signals.js';

/** How much output may wait, in characters or bytes: for a reader that is stuck, and for one that is only slow. */
const STUCK_LIMIT = 8 * 2 ** 20;
const SLOW_LIMIT = 64 * 2 ** 20;
/** A shorter write takes this much memory all the same. */
const MIN_SIZE = 32;

type WriteArgs = [chunk: string | Uint8Array, ...rest: unknown[]];

const sizeOf = ([chunk]: WriteArgs): number => Math.max(MIN_SIZE, chunk.length);

/**
 * Takes over a stream's `write`, so that what nobody reads cannot fill the memory, whoever wrote it. Past the limit,
 * writes are dropped until the reader has caught up. The stream gets a little at a time, which shows the progress.
 */
class OutputBacklog {
  readonly #stream: NodeJS.WriteStream;
  readonly #write: (...write: WriteArgs) => boolean;
  readonly #onDropped: (writes: number) => void;
  readonly #watchdog = new Watchdog(exitTimings.stuckReaderMs, () => (this.#limit = STUCK_LIMIT));
  #limit = SLOW_LIMIT;
  /** Those before `#next` have been written. */
  #waiting: WriteArgs[] = [];
  #next = 0;
  #size = 0;
  #dropped = 0;

  constructor(stream: NodeJS.WriteStream, onDropped: (writes: number) => void) {
    this.#stream = stream;
    this.#write = stream.write.bind(stream) as (...write: WriteArgs) => boolean;
    this.#onDropped = onDropped;
    stream.write = (...write: WriteArgs): boolean => this.#add(write);
    stream.on('drain', () => this.#feed());
    stream.on('error', () => {
      this.#size = 0;
      this.#discard(this.#waiting.splice(this.#next));
    });
  }

  /** Emits whenever the reader has taken some more. */
  get progress(): Observable<unknown> {
    return fromEvent(this.#stream, 'drain');
  }

  #add(write: WriteArgs): boolean {
    if (this.#size === 0) {
      if (!this.#stream.writableNeedDrain) return this.#write(...write);
      this.#watchdog.expect();
    }
    // An empty write only asks to be called back.
    if (write[0].length > 0 && (this.#dropped > 0 || this.#size > this.#limit)) {
      this.#dropped++;
      this.#discard([write]);
    } else {
      this.#waiting.push(write);
      this.#size += sizeOf(write);
    }
    return false;
  }

  #feed(): void {
    this.#watchdog.heard();
    this.#limit = SLOW_LIMIT;
    for (let write = this.#waiting[this.#next]; write; write = this.#waiting[this.#next]) {
      this.#next++;
      this.#size -= sizeOf(write);
      if (!this.#write(...write)) break;
    }
    if (this.#next * 2 >= this.#waiting.length) [this.#waiting, this.#next] = [this.#waiting.slice(this.#next), 0];
    if (this.#size > 0) return;
    this.#watchdog.rest();
    if (this.#dropped === 0) return;
    const dropped = this.#dropped;
    this.#dropped = 0;
    this.#onDropped(dropped);
  }

  #discard(writes: readonly WriteArgs[]): void {
    for (const write of writes) {
      const callback = write.at(-1);
      if (typeof callback === 'function') process.nextTick(callback);
    }
  }
}

const STREAMS = [
  [process.stdout, 'output'],
  [process.stderr, 'error'],
] as const;

/** Emits once the reader is stuck. The reader of a result, such as a pager, is waited for however long it takes. */
let stuck: Observable<unknown> = NEVER;

/** For a command that runs until it is stopped: its output neither grows without bound nor holds up the exit. */
export function treatOutputAsLog(): void {
  const backlogs = STREAMS.map(([stream, name]) => {
    return new OutputBacklog(stream, (writes) =>
      warn(`Dropped ${count(writes, 'write')} to standard ${name}, since its reader did not keep up.`),
    );
  });
  stuck = merge(...backlogs.map(({ progress }) => progress)).pipe(
    startWith(undefined),
    switchMap(() => timer(exitTimings.readerWaitMs)),
  );
}

/** Ends the process once its output has left it, or cannot. */
export async function exitWhenWritten(): Promise<never> {
  if (STREAMS.some(([stream]) => stream.writableLength > 0)) {
    const written = Promise.all(STREAMS.map(([stream]) => new Promise((done) => stream.write('', done))));
    await firstValueFrom(merge(written, stuck, signalled.pipe(switchMap(() => timer(exitTimings.signalledWaitMs)))));
  }
  process.exit();
}

/** Ends the process in a moment, since a user's file may hold handles open for ever, such as a database pool. */
export function exitSoon(): void {
  setTimeout(() => void exitWhenWritten(), exitTimings.lingerMs).unref();
}
