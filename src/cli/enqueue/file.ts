import { JobTooBigError } from '../../beanstalk/errors.js';
import { messageOf } from '../../jobs/internal/index.js';
import { CommandError } from '../errors.js';
import { count, grouped, note, print, printJson, warn } from '../output.js';
import { raise, stopSignals } from '../process-signals.js';
import { Progress } from '../terminal.js';
import { unreachableJson, warnUnreachable } from '../with-admin.js';
import type { BatchSender, SizeLimit, TrackedPut } from './batch-sender.js';
import { type InputFile, openInput } from './input-file.js';
import { type Defaults, readJob, type TimedPut, toPut } from './job.js';
import { badLine, type Line, readLines } from './lines.js';
import { Spool } from './spool.js';

const MIB = 1024 * 1024;

/** A line can be longer than its job, by its spaces and escapes. */
const lineLimit = ({ maxJobSize }: SizeLimit): number => Math.min(128 * MIB, Math.max(MIB, 2 * maxJobSize));

/** The job of a line, if every server would take it. */
function checkLine({ number, text, hasLineEnd }: Line, file: string, defaults: Defaults, limit: SizeLimit): TimedPut {
  try {
    const put = toPut(readJob(text, { file, hasLineEnd }), defaults);
    const size = Buffer.byteLength(put.body);
    if (size > limit.maxJobSize) throw new JobTooBigError(size, limit.maxJobSize, limit.server);
    return put;
  } catch (error) {
    throw badLine(file, number, messageOf(error));
  }
}

/** The input's chunks. The bar moves on as each has been checked. */
async function* withProgress(input: InputFile, spool: Spool, bar: Progress): AsyncGenerator<Buffer> {
  let bytes = 0;
  for await (const chunk of input.chunks) {
    yield chunk;
    bytes += chunk.length;
    if (!input.typed) bar.show('Checking', input.size && bytes / input.size, count(spool.size, 'job'));
  }
}

/** Checks every line of the file at `path`, and puts its job in the spool. */
async function load(path: string, defaults: Defaults, sender: BatchSender, spool: Spool): Promise<void> {
  const bar = new Progress();
  // Only the signal itself can end a process that waits on a named pipe, so it is raised again.
  const interrupts = stopSignals.subscribe((signal) => {
    bar.clear();
    note('Interrupted. No job was stored.', 'error');
    raise(signal);
  });
  let input: InputFile | undefined;
  try {
    input = await openInput(path);
    const { name } = input;
    const limit = await sender.sizeLimit();
    for await (const line of readLines({ name, chunks: withProgress(input, spool, bar) }, lineLimit(limit))) {
      await spool.add({ line: line.number, put: checkLine(line, name, defaults, limit) });
    }
  } finally {
    await input?.close();
    bar.clear();
    interrupts.unsubscribe();
  }
}

/** The first and the last line of a run of jobs. It may have blank lines within. */
type Range = [first: number, last: number];

/** What became of each line of a file. A line that is in none of the ranges was stored once. */
class LineResults {
  /** Jobs that a server confirmed. */
  stored = 0;
  /** No server has them. */
  readonly notStored: Range[] = [];
  /** Written to a server that never answered, and confirmed by no other. */
  readonly maybeStored: Range[] = [];
  /** Written to a server that never answered, and then confirmed by another. */
  readonly maybeTwice: Range[] = [];
  #previous: Range[] | undefined;

  /** Takes jobs in the order of their lines. */
  add(line: number, { receipt, unconfirmed }: TrackedPut): void {
    if (receipt) this.stored++;
    if (unconfirmed) this.#extend(receipt ? this.maybeTwice : this.maybeStored, line, line);
    else this.#extend(receipt ? undefined : this.notStored, line, line);
  }

  /** Takes the rest of the file, which was never sent. */
  addUnsent(first: number, last: number): void {
    this.#extend(this.notStored, first, last);
  }

  #extend(ranges: Range[] | undefined, first: number, last: number): void {
    const open = ranges === this.#previous ? ranges?.at(-1) : undefined;
    if (open) open[1] = last;
    else ranges?.push([first, last]);
    this.#previous = ranges;
  }
}

/** As in "line 7" and "lines 1-500, 731". */
function rangesText(ranges: readonly Range[]): string {
  const texts = ranges.map(([first, last]) => (first === last ? String(first) : `${first}-${last}`));
  return `${/^\d+$/.test(texts.join()) ? 'line' : 'lines'} ${texts.join(', ')}`;
}

/** Stores the spool's jobs until it ends, no server is left or a signal comes. Returns whether a signal came. */
async function store(spool: Spool, sender: BatchSender, results: LineResults): Promise<boolean> {
  const bar = new Progress();
  const state = { interrupted: false };
  const interrupts = stopSignals.subscribe(() => (state.interrupted = true));
  let nextLine = 1;
  try {
    for await (const batch of spool.batches()) {
      nextLine = batch[0]?.line ?? nextLine;
      if (state.interrupted || !sender.usable) break;
      await sender.store(batch);
      for (const job of batch) {
        results.add(job.line, job);
        nextLine = job.line + 1;
      }
      bar.show('Storing ', results.stored / spool.size, `${grouped(results.stored)} of ${count(spool.size, 'job')}`);
    }
    return state.interrupted;
  } finally {
    if (nextLine <= spool.lastLine) results.addUnsent(nextLine, spool.lastLine);
    bar.clear();
    interrupts.unsubscribe();
  }
}

function reportResults(results: LineResults, total: number, cause: string, sender: BatchSender, json: boolean): void {
  const { stored, notStored, maybeStored, maybeTwice } = results;
  const unreachable = unreachableJson(sender.errors);
  if (json) printJson({ total, stored, notStored, maybeStored, maybeTwice, unreachable });
  else print(`Stored ${stored < total ? `${grouped(stored)} of ` : ''}${count(total, 'job')}.`);

  if (sender.usable || stored === total) warnUnreachable(sender.errors);
  if (total === 0) warn('The input has no jobs.');
  if (maybeTwice.length > 0) warn(`May be stored twice, since a server did not answer: ${rangesText(maybeTwice)}.`);
  if (stored === total) return;
  const fates = [
    ...(notStored.length > 0 ? [`Not stored: ${rangesText(notStored)}.`] : []),
    ...(maybeStored.length > 0 ? [`Sent with no answer, so may be stored: ${rangesText(maybeStored)}.`] : []),
  ];
  throw new CommandError(cause, `${fates.join(' ')} Enqueue only those again.`);
}

/** Stores the jobs of a file of JSON Lines, or none of them if a line is bad. */
export async function enqueueFile(path: string, defaults: Defaults, sender: BatchSender, json: boolean): Promise<void> {
  const spool = await Spool.open();
  try {
    await load(path, defaults, sender, spool);
    const results = new LineResults();
    const cause = await store(spool, sender, results).then(
      (interrupted) => (interrupted && sender.usable ? 'Interrupted.' : sender.failure),
      (error: unknown) => `Cannot go on: ${messageOf(error)}.`,
    );
    reportResults(results, spool.size, cause, sender, json);
  } finally {
    await spool.close();
  }
}
