// What is stored, and what a server's answers mean: bodies, headers, a job's state, the pool, markers and flags.

export { type Format, sourceIn, withSource, withSourceOf } from './args-source.js';
export {
  checkClientOptions,
  checkJobTube,
  checkNameAsTube,
  type ClientSettings,
  setDefaultTls,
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
  inTube,
  optionsOf,
  type Timing,
  timingOf,
} from './encode-job.js';
export { digestOf, type FailureRecord, readFailure, secondOf, writeFailure } from './failure-record.js';
export { encodeWithHeaders, isSeconds, isTraceText, keepsEnding, keptHeaders, readHeaders } from './headers.js';
export {
  aliveFlag,
  aloneTube,
  awaitedFlag,
  blockedFlag,
  cancelFlag,
  CANCELLING_FLAG,
  CHANGING_FLAG,
  declaredFlag,
  FAILURES_TUBE,
  GROUP_PREFIX,
  groupFlag,
  harmless,
  hashOf,
  isFlagUp,
  isHiddenTube,
  KEPT_REPORTS_PREFIX,
  LIMITS_FLAG,
  limitsFlag,
  limitTube,
  readLimitsFlag,
  LIVE_PREFIX,
  PROBE_TUBE,
  RECORDING_TUBE,
  REPLY_PREFIX,
  SCHEDULE_PREFIX,
  scheduleTube,
  tubesUnder,
} from './hidden-tubes.js';
export { errorText, TextSearch } from './text-search.js';
export { JobView, STAGED_DELAY, STAGED_DELAY_VARIANTS, viewJob, viewJobs } from './job-view.js';
export {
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
export { Marker, MARKER_TTR, type MarkerFormat, MarkerLock, type Revised } from './marker.js';
export { extendPause, listPauses, renewPauses, setPause, type StoredPause } from './pause.js';
export {
  checkStamp,
  findJob,
  findUnfinishedJob,
  identityOf,
  type JobIdentity,
  readStamp,
  receiptFor,
  stampOf,
  writeStamp,
} from './receipt.js';
export { restore } from './rich-reader.js';
export { argsJson, argsText, valueFields, writeRich, writeRichArgs } from './rich-writer.js';
export { isAmong, orUnreachable, type PoolAnswers, ServerPool } from './server-pool.js';
export { hasReadyJob, jobsIn, type TubeView, viewServer, viewTube, viewTubes } from './server-view.js';
export { Server } from './server.js';
export { READ_WAIT_SECONDS, TubeReader } from './tube-reader.js';
