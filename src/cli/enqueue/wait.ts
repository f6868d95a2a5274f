import { merge, takeUntil, tap } from 'rxjs';
import { JobFailedError, Producer } from '../../jobs/index.js';
import { checkClientOptions, type EncodedJob, printable, writeRichArgs } from '../../jobs/internal/index.js';
import { codecNamed, followUp } from '../codecs.js';
import { CommandError } from '../errors.js';
import type { CommonOptions } from '../options.js';
import { outputClosed, print, warn } from '../output.js';
import { finishing, stopSignals } from '../process-signals.js';
import { errorLine } from '../text.js';
import { warnOfUnwatched, whenUnwatched } from './unwatched.js';

/** What a shell reports for a program that SIGPIPE has ended. Node ignores that signal. */
const BROKEN_PIPE = 141;

function explain(error: unknown, { codec }: CommonOptions): never {
  if (!(error instanceof JobFailedError) || !error.cause) throw error;
  const { code } = error.cause;
  throw new CommandError(
    `The job failed${code === undefined ? '' : ` with the code ${code}`}. ${errorLine(error.cause)}`,
    `See its stack with ${followUp('failed --full', codec)}.`,
  );
}

/** Sends a job as a request, and prints its values until it ends. A stop signal or a closed output cancels it. */
export async function enqueueAndWait(job: EncodedJob, options: CommonOptions): Promise<void> {
  const { servers, tls, codec } = options;
  const { name, args, tube, pri, ttr, delay, at } = job;
  const addresses = checkClientOptions({ servers, tls }).servers;
  const isPool = addresses.length > 1;
  const logger = {
    error(line: string): void {
      const message = line.replace(/^signalstalk: /, '');
      // If the only server refuses the job, the command's error says so.
      if (isPool || !message.startsWith('Cannot enqueue on ')) warn(message);
    },
  };
  const producer = new Producer({ servers, tls, codec: codecNamed(codec), logger });
  const values = producer.request(name, args, {
    tube,
    pri,
    ttr,
    ...(at === undefined ? { delay } : { at: new Date(at) }),
  });
  // The job did not complete, so a script must not see 0.
  const unread = outputClosed.pipe(tap(() => (process.exitCode ??= BROKEN_PIPE)));

  await finishing(async () => {
    const looking = whenUnwatched(tube, addresses).subscribe(() => warnOfUnwatched([tube]));
    try {
      await values
        .pipe(takeUntil(merge(stopSignals, unread)))
        .forEach((value) => value !== undefined && print(printable(writeRichArgs(value).json)))
        .catch((error: unknown) => explain(error, options));
    } finally {
      looking.unsubscribe();
      await producer.close();
    }
  }, 'Cancelling the job.');
}
