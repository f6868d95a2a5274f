import { context, ROOT_CONTEXT, SpanKind, trace } from '@opentelemetry/api';
import { performance } from '../common/real-time.js';
import type { SendEnding, SendSpan, Tracer } from '../jobs/internal/index.js';
import { ERROR_TYPE, errorTypeOf, JOB_ID, nameAttribute, operationAttributes, placeAttributes } from './attributes.js';
import { guarded, runIn } from './guards.js';
import { recordSend } from './metrics.js';
import { failSpan, startSpan } from './spans.js';
import { writeTrace } from './trace-headers.js';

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
