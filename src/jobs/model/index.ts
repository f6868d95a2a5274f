// Jobs, outcomes, options and errors, and the hooks for logs and traces. Nothing here talks to a server.

export {
  AmbiguousJobError,
  EnqueueAllError,
  EnqueueError,
  FrameworkOnlyError,
  JobBlockedError,
  JobCancelledError,
  JobFailedError,
  JobStalledError,
  JobTimeoutError,
  NoAnswerError,
  PermanentError,
  RequestTimeoutError,
  ReservationLostError,
  SchemaError,
  ShutdownError,
  StateError,
  UnknownJobError,
  UnreachableError,
  UnreadableJobError,
} from './errors.js';
export {
  type AnyJobs,
  type EnqueueArgs,
  type EventJob,
  type Fields,
  type HandlerResult,
  type IfArgsOptional,
  type Job,
  type JobHeaders,
  type JobName,
  type JobOf,
  type JobState,
  type NewJob,
  type Outcome,
  type Published,
  type Receipt,
  type RecordedError,
  type ReplyAddress,
  STATES,
  type TraceHeaders,
  type ValueOf,
} from './job.js';
export { logFailure, logTo, MAX_LOG_LENGTH, printable } from './log.js';
export type {
  ClientOptions,
  Codec,
  JobOptions,
  Logger,
  PublishOptions,
  RateLimit,
  ReserveOptions,
  RetryPolicy,
  ScheduleOptions,
} from './options.js';
export { checkSchema, validated } from './schema.js';
export { MAX_RECORD_BYTES, messageOf, recordError } from './thrown.js';
export {
  installTracer,
  type ProcessSpan,
  type SendEnding,
  type SendSpan,
  type TracedJob,
  type Tracer,
  tracing,
  untraced,
} from './tracing.js';
