export { type Format, sourceIn, withSource, withSourceOf } from './args-source.js';
export {
  checkClientOptions,
  checkJobTube,
  checkNameAsTube,
  type ClientSettings,
  isClassName,
  tubeOf,
} from './client-settings.js';
export { richCodec, tryDecode } from './codecs.js';
export {
  checkTiming,
  DEFAULT_TIMING,
  delayUntil,
  type EncodedJob,
  encodeJob,
  fitting,
  optionsOf,
  type Timing,
  timingOf,
} from './encode-job.js';
export {
  digestOf,
  type FailureRecord,
  FAILURES_TUBE,
  MAX_RECORD_BYTES,
  readFailure,
  secondOf,
  writeFailure,
} from './failure-record.js';
export {
  encodeWithHeaders,
  isForOutbox,
  isSeconds,
  isTraceText,
  type JobHeaders,
  keptHeaders,
  readHeaders,
  type ReplyAddress,
  type TraceHeaders,
} from './headers.js';
export {
  awaitedFlag,
  blockedFlag,
  cancelFlag,
  CANCELLING_FLAG,
  CHANGING_FLAG,
  declaredFlag,
  isInternalTube,
  jobsIn,
  OUTBOX_PREFIX,
  PROBE_TUBE,
  relayFlag,
  REPLY_PREFIX,
  SCHEDULE_PREFIX,
  scheduleTube,
  watchersIn,
} from './hidden-tubes.js';
export {
  countsOf,
  findJob,
  findUnfinishedJob,
  hasStagedDelay,
  isStaged,
  STAGED_DELAY,
  STAGED_DELAY_VARIANTS,
} from './job-view.js';
export {
  type Fields,
  inOrder,
  isCount,
  isTime,
  readJson,
  readOrderedJson,
  readText,
  versioned,
  withinTextLimit,
  writeArgs,
  writeValue,
} from './json.js';
export { laravelCopy, type PassedCopy, passedCopy } from './laravel-tries.js';
export { currentMarker, MarkerLock } from './marker.js';
export { listPauses, renewPauses, setPause, type StoredPause } from './pause.js';
export { checkStamp, identityOf, type JobIdentity, readStamp, receiptFor, stampOf } from './receipt.js';
export { restore } from './rich-reader.js';
export { argsJson, argsText, valueFields, writeRich, writeRichArgs } from './rich-writer.js';
export { AdminPool, Connector, isAmong, orServerError, PoolServer, requireAnswer } from './server-pool.js';
export { hasReadyJob } from './tube-view.js';
