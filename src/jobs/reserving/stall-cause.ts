import type { Connection } from '../../beanstalk/connection.js';
import { stallFlag, watchersIn } from '../format/internal-tubes.js';

/**
 * What `work --processes` asks of a delivery, after it ended a blocked process that had the job. 'excused' hands the job
 * back, which makes up for the stall. 'blocked' fails the attempt unrun, since this is the job that blocked.
 */
export type StallCause = 'excused' | 'blocked';

const CAUSES: readonly StallCause[] = ['excused', 'blocked'];

/** Only a job's holder can settle it, so the ended process could not. Its parent has raised a flag for the next one. */
export async function findStallCause(
  connection: Connection,
  delivery: Parameters<typeof stallFlag>[1],
): Promise<StallCause | undefined> {
  const flags = await Promise.all(CAUSES.map((cause) => connection.statsTube(stallFlag(cause, delivery))));
  return CAUSES.find((_cause, index) => watchersIn(flags[index]) > 0);
}
