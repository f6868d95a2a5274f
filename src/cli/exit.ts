import { firstValueFrom, merge, NEVER, type Observable, startWith, switchMap, timer } from 'rxjs';
import { exitTimings } from '../common/timings.js';
import { count, warn } from './output.js';
import { OutputBacklog } from './output-backlog.js';
import { signalled } from './process-signals.js';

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
