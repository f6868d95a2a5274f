import type { OutboxReceipt } from '../common/outbox-interface.js';
import { type EncodedJob, fitting } from '../jobs/encode-job.js';
import { TracedSend } from '../jobs/traced-send.js';
import { tracing } from '../jobs/tracing.js';
import type { RelaySettings } from './relay/settings.js';
import { writeJob } from './table/format.js';
import type { NewRow } from './table/new-job.js';

/** Stores `row`. While jobs are traced, that has a span, and the row's job carries it. */
export function storeTraced(
  { codec, maxJobSize }: RelaySettings,
  job: EncodedJob,
  row: NewRow,
  store: (row: NewRow) => Promise<OutboxReceipt>,
): Promise<OutboxReceipt> {
  if (!tracing.tracer) return store(row);
  // The arguments may have been changed while the job waited its turn, so they are read back, as the relay does.
  const readArgs = (): unknown => codec.decode(Buffer.from(job.body)).args;
  const traced = new TracedSend(tracing.tracer, codec, job, readArgs);
  return traced.sendOnce((sent) => traced.span.run(() => store({ ...row, job: writeJob(fitting(sent, maxJobSize)) })));
}
