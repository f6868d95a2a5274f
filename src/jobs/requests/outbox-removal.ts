import type { Connection } from '../../beanstalk/connection.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { isForOutbox, readHeaders, type ReplyAddress } from '../format/headers.js';
import { OUTBOX_PREFIX } from '../format/internal-tubes.js';
import type { ReportContent } from '../format/report.js';
import { tryDecode } from '../format/try-decode.js';
import type { Codec } from '../types.js';
import { putEnding } from './put-ending.js';

/**
 * For a job that is about to be deleted unfinished, of which an outbox would not know the ending. If it may have an
 * outbox, this resolves to a function that tells the outbox. That function never rejects: a draining server refuses the
 * report, and an operator must still be able to empty it.
 */
export async function prepareRemovalReport(
  connection: Connection,
  job: Stats,
  codec: Codec,
): Promise<(() => Promise<unknown>) | undefined> {
  const report = (replies: readonly ReplyAddress[], content: ReportContent): (() => Promise<unknown>) | undefined =>
    replies.length === 0
      ? undefined
      : () => Promise.allSettled(replies.map(async (reply) => putEnding(connection, reply, content)));
  // A relay kicks each job that it sends.
  if (job.number('kicks') === 0) return undefined;
  const id = job.number('id');
  const stored = await connection.peek(id);
  const reply = stored && readHeaders(tryDecode(codec, stored.body)?.headers)?.reply;
  if (reply) return report([reply].filter(isForOutbox), { kind: 'cancelled' });
  // With no headers it could be any outbox's. Each one with a running relay has its tube here.
  const isReportTube = (tube: string): boolean =>
    tube.startsWith(OUTBOX_PREFIX) && !tube.includes('.', OUTBOX_PREFIX.length);
  const replies = (await connection.listTubes()).filter(isReportTube).map((tube) => ({ tube, request: 0 }));
  return report(replies, { kind: 'cancelled', job: id });
}
