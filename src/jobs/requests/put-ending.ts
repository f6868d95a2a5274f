import type { Connection } from '../../beanstalk/connection.js';
import type { ReplyAddress } from '../format/headers.js';
import { nextRunId, type ReportContent, writeReport } from '../format/report.js';

/** Puts the one report that a job of an outbox gets. */
export function putEnding(
  connection: Connection,
  { tube, request }: ReplyAddress,
  content: ReportContent,
): Promise<number> {
  return connection.put(writeReport(tube, { request, run: nextRunId(), index: 0 }, content));
}
