// What a worker prints: that it starts and stops, each attempt's outcome, and what the user's code threw.
import { cut } from '../../common/text.js';
import type { Outcome } from '../../jobs/index.js';
import { MAX_LOG_LENGTH, MAX_RECORD_BYTES, printable, recordError } from '../../jobs/internal/index.js';
import { START_A_SERVER } from '../errors.js';
import { note, paint, print, printJson, type Style, warn } from '../output.js';
import { errorLine, shorten, stackLines } from '../text.js';
import type { Task } from './task.js';

/** Says that the work has begun. `reached` is whether a server took a connection. */
export function announceStart({ name, drain, processes = 1 }: Task, reached: boolean): void {
  const where = processes > 1 ? ` in ${processes} processes` : '';
  if (reached) note(`Working on ${name}${where}${drain ? ' until no job is ready' : ''}.`);
  else if (!drain) warn(`No server can be reached yet. ${START_A_SERVER}`);
}

/** Answers the first stop signal. */
export function announceStop({ grace }: Task): void {
  note(`Stopping. Running jobs have ${grace} s to finish. Signal again to hand them back now.`);
}

const STYLES: Record<Outcome['status'], Style> = {
  completed: 'green',
  retrying: 'yellow',
  failed: 'red',
  interrupted: 'yellow',
};

/** Prints how an attempt ended, as one line. Arguments and results stay out, since logs travel further than jobs. */
export function logOutcome(outcome: Outcome, json: boolean): void {
  const { status } = outcome;
  const { id, server, tube, name, attempt } = outcome.job;
  const time = new Date().toISOString();
  const durationMs = Math.round(outcome.durationMs);
  const error = status === 'completed' ? undefined : recordError(outcome.error, MAX_RECORD_BYTES);
  const delay = status === 'retrying' ? outcome.delay : undefined;
  if (json) {
    printJson({ status, time, id, server, tube, name: cut(name, MAX_LOG_LENGTH), attempt, durationMs, delay, error });
    return;
  }
  const parts = [
    paint('dim', time),
    paint(STYLES[status], status.padEnd('interrupted'.length)),
    printable(shorten(name)),
    `${id}@${server}`,
    `attempt ${attempt}, ${durationMs} ms${delay === undefined ? '' : `, next in ${delay} s`}`,
    ...(error ? [printable(shorten(errorLine(error)))] : []),
  ];
  print(parts.join('  '));
}

const MAX_THROWN_BYTES = 100_000;

/** What the user's code threw, with its stack and its causes, but not its properties, which may be secret. */
export function thrownLines(thrown: unknown): string[] {
  const { message, stack = message } = recordError(thrown, MAX_THROWN_BYTES);
  return stackLines(stack).map((line) => cut(line, MAX_LOG_LENGTH));
}
