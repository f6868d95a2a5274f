import type { Connection } from '../../beanstalk/connection.js';
import { blockedFlag, watchersIn } from '../format/internal-tubes.js';

/**
 * Whether `work --processes` has ended a process because this job blocked it. Only a job's holder can settle it, so the
 * ended process could not fail the attempt. Its parent has raised a flag for the next one.
 */
export async function hasBlocked(
  connection: Connection,
  delivery: Parameters<typeof blockedFlag>[0],
): Promise<boolean> {
  return watchersIn(await connection.statsTube(blockedFlag(delivery))) > 0;
}
