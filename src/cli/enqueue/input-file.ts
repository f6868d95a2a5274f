import { type FileHandle, open } from 'node:fs/promises';
import { messageOf } from '../../jobs/internal/index.js';
import { CommandError, UsageError } from '../errors.js';

const CHUNK_BYTES = 65_536;

/** A file, a pipe or standard input, to be read once. */
export interface InputFile {
  readonly name: string;
  /** In bytes. Undefined for a pipe. */
  readonly size: number | undefined;
  /** Whether someone is typing it, so that nothing may be drawn over it. */
  readonly typed?: boolean;
  readonly chunks: AsyncIterable<Buffer>;
  close(): Promise<void>;
}

const PROBLEMS: Partial<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission denied',
};

function unreadable(path: string, problem: string): UsageError {
  return new UsageError(`Cannot read ${path}: ${problem}.`, 'Give a file of JSON Lines, or - for standard input.');
}

/** It never reads ahead: a read that waits on a pipe would keep the process from ending. */
async function* chunksOf(file: FileHandle, atEnd: () => Promise<void>): AsyncGenerator<Buffer> {
  for (;;) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(CHUNK_BYTES), 0, CHUNK_BYTES, null);
    if (bytesRead === 0) {
      await atEnd();
      return;
    }
    yield buffer.subarray(0, bytesRead);
  }
}

/** Opens a path, or standard input for `-`. */
export async function openInput(path: string): Promise<InputFile> {
  // Where standard input is a socket, it cannot be opened by its path.
  if (path === '-' || path === '/dev/stdin') {
    const { stdin } = process;
    return {
      name: 'standard input',
      size: undefined,
      typed: stdin.isTTY,
      chunks: stdin,
      close: () => Promise.resolve(),
    };
  }
  const file = await open(path).catch((error: unknown) => {
    throw unreadable(path, PROBLEMS[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error));
  });
  const before = await file.stat();
  if (before.isDirectory()) {
    await file.close();
    throw unreadable(path, 'it is a folder');
  }
  const checkUnchanged = async (): Promise<void> => {
    const { size, mtimeMs } = await file.stat();
    if (!before.isFile() || (size === before.size && mtimeMs === before.mtimeMs)) return;
    throw new CommandError(`${path} changed while it was read. No job was stored.`, 'Try again once it is complete.');
  };
  const size = before.isFile() ? before.size : undefined;
  return { name: path, size, chunks: chunksOf(file, checkUnchanged), close: () => file.close() };
}
