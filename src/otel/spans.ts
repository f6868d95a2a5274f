import {
  type Attributes,
  type Context,
  context,
  INVALID_SPAN_CONTEXT,
  type Link,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  type SpanOptions,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import { performance } from '../common/real-time.js';
import type { Outcome } from '../jobs/index.js';
import {
  type ProcessSpan,
  recordError,
  type SendEnding,
  type SendSpan,
  type TracedJob,
  type Tracer,
} from '../jobs/internal/index.js';
import {
  ERROR_TYPE,
  errorTypeOf,
  JOB_ID,
  nameAttribute,
  operationAttributes,
  placeAttributes,
  SCOPE,
} from './attributes.js';
import { guarded, runIn } from './guards.js';
import { recordConsumed, recordProcess, recordSend } from './metrics.js';
import { readTrace, writeTrace } from './trace-headers.js';

const MAX_ERROR_BYTES = 8192;

/** If the SDK throws, this gives a span that records nothing. The tracer is not kept, as its provider may change. */
function startSpan(name: string, options: SpanOptions, parent: Context): Span {
  return (
    guarded(() => trace.getTracer(SCOPE).startSpan(name, options, parent)) ??
    trace.wrapSpanContext(INVALID_SPAN_CONTEXT)
  );
}

/** Marks a span as failed with whatever was thrown. */
function failSpan(span: Span, error: unknown): void {
  guarded(() => {
    if (!span.isRecording()) return;
    const { message, stack } = recordError(error, MAX_ERROR_BYTES);
    const name = errorTypeOf(error);
    span.setAttribute(ERROR_TYPE, name);
    span.setStatus({ code: SpanStatusCode.ERROR, message });
    span.recordException({ name, message, stack });
  });
}

/** Starts the span for the storing of a job, as a child of the active one. */
export function startSend({ name, tube }: Parameters<Tracer['send']>[0]): SendSpan {
  const startedAt = performance.now();
  const shared = operationAttributes('send', tube);
  const parent = guarded(() => context.active()) ?? ROOT_CONTEXT;
  const attributes = { ...shared, ...nameAttribute(name) };
  const span = startSpan(`send ${tube}`, { kind: SpanKind.PRODUCER, attributes }, parent);

  const note = (ending: SendEnding): void => {
    const seconds = (performance.now() - startedAt) / 1000;
    if ('error' in ending) {
      failSpan(span, ending.error);
      recordSend(seconds, { ...shared, [ERROR_TYPE]: errorTypeOf(ending.error) });
      return;
    }
    const server = placeAttributes(undefined, ending.receipt.server);
    guarded(() => span.setAttributes({ ...server, [JOB_ID]: String(ending.receipt.id) }));
    recordSend(seconds, { ...shared, ...server });
  };

  return {
    headers: guarded(() => writeTrace(span.spanContext())),
    run: (work) => runIn(trace.setSpan(parent, span), work),
    end(ending) {
      if (ending) note(ending);
      guarded(() => span.end());
    },
  };
}

const jobAttributes = ({ id, name, attempt, group, headers }: TracedJob): Attributes => ({
  [JOB_ID]: String(id),
  ...nameAttribute(name),
  'signalstalk.job.attempt': attempt,
  ...(group !== undefined && { 'messaging.consumer.group.name': group, 'signalstalk.event.id': headers?.eventId }),
});

/** The tube or the server, if all the jobs have the same. */
function sameIn(jobs: readonly TracedJob[], key: 'tube' | 'server'): string | undefined {
  const value = jobs[0]?.[key];
  return jobs.every((job) => job[key] === value) ? value : undefined;
}

/** The link to the span that enqueued a job, if there is one. In a batch, it says which job it is for. */
function linksOf(job: TracedJob, isBatch: boolean): Link[] {
  const context = guarded(() => readTrace(job.headers));
  if (!context) return [];
  return [
    isBatch
      ? { context, attributes: { ...jobAttributes(job), ...placeAttributes(job.tube, job.server) } }
      : { context },
  ];
}

/** A job that its handler has released is the one that has not completed and not failed either. */
function failureOf(outcome: Outcome, threw: boolean): { error: unknown } | undefined {
  return outcome.status === 'completed' || (outcome.status === 'retrying' && !threw) ? undefined : outcome;
}

/**
 * Starts the span for an attempt or a batch. It owes nothing to the active context, which is that of whoever started
 * the consumer, or of an earlier job.
 */
export function startProcess(jobs: readonly TracedJob[], isBatch: boolean, continuesTrace: boolean): ProcessSpan {
  const startedAt = performance.now();
  const tube = sameIn(jobs, 'tube');
  const shared = operationAttributes('process', tube, sameIn(jobs, 'server'));
  const single = isBatch ? undefined : jobs[0];
  const attributes = {
    ...shared,
    ...(single ? jobAttributes(single) : { 'messaging.batch.message_count': jobs.length }),
  };
  const links = jobs.flatMap((job) => linksOf(job, isBatch));
  const parent =
    single && continuesTrace && links[0] ? trace.setSpanContext(ROOT_CONTEXT, links[0].context) : ROOT_CONTEXT;
  const name = tube === undefined ? 'process' : `process ${tube}`;
  const span = startSpan(name, { kind: SpanKind.CONSUMER, attributes, links }, parent);
  let running = 0;
  /** Of the first job that failed. */
  let firstError: Attributes | undefined;

  const onOutcome = (outcome: Outcome, threw: boolean): void => {
    const failure = failureOf(outcome, threw);
    const error = failure && { [ERROR_TYPE]: errorTypeOf(failure.error) };
    if (failure && !firstError) failSpan(span, failure.error);
    firstError ??= error;
    recordConsumed({
      ...(single ? shared : operationAttributes('process', outcome.job.tube, outcome.job.server)),
      ...error,
    });
    if (--running > 0) return;
    recordProcess((performance.now() - startedAt) / 1000, { ...shared, ...firstError });
    if (single) guarded(() => span.setAttribute('signalstalk.job.outcome', outcome.status));
    guarded(() => span.end());
  };

  return {
    run: (work) => runIn(trace.setSpan(ROOT_CONTEXT, span), work),
    join() {
      running++;
      return onOutcome;
    },
  };
}
