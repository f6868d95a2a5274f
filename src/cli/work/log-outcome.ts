import { cut } from '../../common/text.js';
import type { Outcome } from '../../jobs/index.js';
import { MAX_LOG_LENGTH, MAX_RECORD_BYTES, printable, recordError } from '../../jobs/internal/index.js';
import { paint, print, printJson, type Style } from '../output.js';
import { errorLine, shorten } from '../text.js';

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
