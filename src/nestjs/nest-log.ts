import { Logger } from '@nestjs/common';
import type { LogEntry } from '../jobs/index.js';
import { printable } from '../jobs/internal/index.js';

/** An error's message is in its stack, and may quote a job. */
function stackOf(error: unknown): string | undefined {
  return error instanceof Error ? error.stack?.split('\n').map(printable).join('\n') : undefined;
}

/** A `log` that writes to Nest's Logger, and so to whatever logger the application has chosen. */
export function nestLog(): (entry: LogEntry) => void {
  const logger = new Logger('Signalstalk');
  return ({ level, message, error }) => {
    if (level === 'error') logger.error(message, stackOf(error));
    else if (level === 'warn') logger.warn(message);
    else logger.log(message);
  };
}
