import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../jobs/internal/index.js';
import { CommandError } from '../errors.js';
import type { TimedPut } from './job.js';

/** A checked job, and the line that it came from. */
export interface CheckedJob {
  readonly line: number;
  readonly put: TimedPut;
}

/** A batch is written, read and sent as one. It is also the most that one failure can leave in doubt. */
const BATCH_JOBS = 500;
const BATCH_BYTES = 1024 * 1024;

type Row = [line: number, tube: string, pri: number, delay: number, ttr: number, body: string, at: number | null];

function cannotSpool(error: unknown): never {
  throw new CommandError(
    `Cannot keep the checked jobs in ${tmpdir()}: ${messageOf(error)}. No job was stored.`,
    'Set TMPDIR to a folder with room for a copy of the input.',
  );
}

/**
 * Keeps checked jobs on disk until all are checked. So memory stays flat, a pipe is read only once, and what is stored
 * is what was checked, whatever happens to the input. The file has no name once it is open, so not even a kill leaves
 * it behind.
 */
export class Spool {
  /** How many jobs it has. */
  size = 0;
  /** The line of the last job. */
  lastLine = 0;
  readonly #file: FileHandle;
  /** The bytes of each batch in the file. */
  readonly #lengths: number[] = [];
  #rows: Row[] = [];
  #rowBytes = 0;

  private constructor(file: FileHandle) {
    this.#file = file;
  }

  static async open(): Promise<Spool> {
    const path = join(tmpdir(), `signalstalk-${randomUUID()}`);
    const file = await open(path, 'wx+', 0o600).catch(cannotSpool);
    await unlink(path);
    return new Spool(file);
  }

  /** Takes the next job, and moves a full batch out of memory. */
  async add({ line, put: { tube, pri, delay, ttr, body, at } }: CheckedJob): Promise<void> {
    this.size++;
    this.lastLine = line;
    this.#rows.push([line, tube, pri, delay, ttr, body.toString(), at ?? null]);
    this.#rowBytes += Buffer.byteLength(body);
    if (this.#rows.length < BATCH_JOBS && this.#rowBytes < BATCH_BYTES) return;
    const batch = Buffer.from(JSON.stringify(this.#rows));
    await this.#file.writeFile(batch).catch(cannotSpool);
    this.#lengths.push(batch.length);
    this.#rows = [];
    this.#rowBytes = 0;
  }

  /** Every job, in order. */
  async *batches(): AsyncGenerator<CheckedJob[]> {
    let position = 0;
    for (const length of this.#lengths) {
      const { buffer } = await this.#file.read(Buffer.alloc(length), 0, length, position);
      position += length;
      yield (JSON.parse(buffer.toString()) as Row[]).map(toJob);
    }
    if (this.#rows.length > 0) yield this.#rows.map(toJob);
  }

  close(): Promise<void> {
    return this.#file.close();
  }
}

function toJob([line, tube, pri, delay, ttr, body, at]: Row): CheckedJob {
  return { line, put: { tube, pri, delay, ttr, body, at: at ?? undefined } };
}
