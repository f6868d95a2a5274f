import {
  type Context,
  INVALID_SPAN_CONTEXT,
  type Span,
  type SpanOptions,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import { recordError } from '../jobs/internal/index.js';
import { ERROR_TYPE, errorTypeOf } from './attributes.js';
import { guarded } from './guards.js';

/** The name of the tracer and of the meter. */
export const SCOPE = 'signalstalk';

const MAX_ERROR_BYTES = 8192;

/** If the SDK throws, this gives a span that records nothing. The tracer is not kept, as its provider may change. */
export function startSpan(name: string, options: SpanOptions, parent: Context): Span {
  return (
    guarded(() => trace.getTracer(SCOPE).startSpan(name, options, parent)) ??
    trace.wrapSpanContext(INVALID_SPAN_CONTEXT)
  );
}

/** Marks a span as failed with whatever was thrown. */
export function failSpan(span: Span, error: unknown): void {
  guarded(() => {
    if (!span.isRecording()) return;
    const { message, stack } = recordError(error, MAX_ERROR_BYTES);
    const name = errorTypeOf(error);
    span.setAttribute(ERROR_TYPE, name);
    span.setStatus({ code: SpanStatusCode.ERROR, message });
    span.recordException({ name, message, stack });
  });
}
