// A job's trace is in W3C Trace Context's format, whichever propagator the program has. It is stored, so it must be
// readable by a worker with other settings, and the global propagator would add baggage too.
import { createTraceState, isSpanContextValid, type SpanContext } from '@opentelemetry/api';
import { isTraceText, type TraceHeaders } from '../jobs/internal/index.js';

const TRACEPARENT = /^(?!ff)([\da-f]{2})-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(-.*)?$/;

/** Undefined for a span that is part of no trace, as when no SDK is registered. */
export function writeTrace(span: SpanContext): TraceHeaders | undefined {
  if (!isSpanContextValid(span)) return undefined;
  const flags = (span.traceFlags & 0xff).toString(16).padStart(2, '0');
  const state = span.traceState?.serialize();
  return {
    traceparent: `00-${span.traceId}-${span.spanId}-${flags}`,
    tracestate: isTraceText(state) ? state : undefined,
  };
}

/** The span that enqueued a job. Undefined if its headers name none, or are malformed. */
export function readTrace({ traceparent = '', tracestate }: TraceHeaders = {}): SpanContext | undefined {
  const [, version, traceId = '', spanId = '', flags = '', more] = TRACEPARENT.exec(traceparent) ?? [];
  // Only a later version may have more fields.
  if (version === '00' && more !== undefined) return undefined;
  const span = { traceId, spanId, traceFlags: parseInt(flags, 16), isRemote: true };
  if (!isSpanContextValid(span)) return undefined;
  return tracestate === undefined ? span : { ...span, traceState: createTraceState(tracestate) };
}
