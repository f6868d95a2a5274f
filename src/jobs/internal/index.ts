// The one door from the rest of the package into `jobs`. What is marked internal is left out of the declarations,
// which must compile without Node's types.

export {
  type AnyJobs,
  type Codec,
  type EnqueueArgs,
  type JobName,
  type JobOptions,
  type ProducerOptions,
  type RecordedError,
  type ScheduleOptions,
  StateError,
  UnreachableError,
} from '../index.js';
export {
  type Fields,
  type IfArgsOptional,
  installTracer,
  type JobHeaders,
  MAX_LOG_LENGTH,
  MAX_RECORD_BYTES,
  messageOf,
  printable,
  type ProcessSpan,
  recordError,
  type ReplyAddress,
  type SendEnding,
  type SendSpan,
  STATES,
  type TracedJob,
  type TraceHeaders,
  type Tracer,
  tracing,
  untraced,
  type ValueOf,
} from '../model/index.js';
/** @internal */
export { Directory, encodeEvent, Group, type KnownGroup } from '../events/index.js';
/** @internal */
export { cancelJob, TracedSend } from '../producer/index.js';
/** @internal */
export {
  argsJson,
  argsText,
  blockedFlag,
  checkClientOptions,
  checkJobTube,
  checkNameAsTube,
  checkTiming,
  type ClientSettings,
  DEFAULT_TIMING,
  delayUntil,
  type EncodedJob,
  encodeJob,
  encodeWithHeaders,
  findJob,
  fitting,
  harmless,
  hashOf,
  isCount,
  isHiddenTube,
  isTraceText,
  type JobIdentity,
  jobsIn,
  JobView,
  KEPT_REPORTS_PREFIX,
  keptHeaders,
  READ_WAIT_SECONDS,
  readJson,
  readStamp,
  receiptFor,
  RECORDING_TUBE,
  restore,
  Server,
  ServerPool,
  STAGED_DELAY,
  STAGED_DELAY_VARIANTS,
  type Timing,
  timingOf,
  tryDecode,
  TubeReader,
  valueFields,
  versioned,
  viewJob,
  viewJobs,
  viewServer,
  viewTube,
  writeArgs,
  writeRich,
  writeRichArgs,
} from '../protocol/index.js';
/** @internal */
export { FIRST_TOKEN, readReport, type Report } from '../reports/index.js';
/** @internal */
export { checkScheduleId, Cron, Schedule, tickJob } from '../schedules/index.js';
/** @internal */
export { controlOf, type Delivery, workChannel, type WorkEvent } from '../worker/index.js';
