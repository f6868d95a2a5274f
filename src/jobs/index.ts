/// <reference lib="esnext.disposable" preserve="true" />

export { ConnectionError, JobTooBigError, type ServerError, ServerReplyError } from '../beanstalk/errors.js';
export { InvalidInputError, SignalstalkError } from '../common/errors.js';
export type { LogEntry, LoggedJob } from '../common/log-entry.js';
export { Admin } from './admin/admin.js';
export type {
  AdminOptions,
  AdminResult,
  FailedJob,
  FailedPage,
  FailedQuery,
  FailedSelection,
  JobInfo,
  JobPage,
  JobQuery,
  JobRef,
  JobSelection,
  JobState,
  PoolStats,
  ScheduleInfo,
  ScheduleList,
  ServerStats,
  TubeStats,
} from './admin/types.js';
export { Consumer, type ConsumerOptions, type HandlerOptions, type HookArgs } from './consumer/consumer.js';
export {
  AmbiguousJobError,
  EnqueueAllError,
  EnqueueError,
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
export { fivebeansCodec, stalkerCodec } from './format/codecs.js';
export { backburnerCodec } from './format/frameworks/backburner.js';
export { laravelCodec } from './format/frameworks/laravel.js';
export { phpClassOf, phpEnum, phpObject } from './format/frameworks/php-values.js';
export { symfonyCodec, symfonyPhpCodec } from './format/frameworks/symfony.js';
export { richCodec } from './format/rich/codec.js';
export { enqueueTo, type EnqueueToOptions } from './streams/enqueue-to.js';
export { type EnqueueArgs, Producer, type ProducerOptions, type RequestOptions } from './producer/producer.js';
export type { RateLimit } from './reserving/rate-limit.js';
export type { ScheduleOptions } from './schedules/types.js';
export type { ReserveOptions } from './reserving/reserve-options.js';
export { reserves } from './streams/reserves.js';
export { runBatch, runJob } from './streams/run-job.js';
export type {
  AnyJobs,
  ClientOptions,
  Codec,
  Job,
  JobName,
  JobOf,
  JobOptions,
  Logger,
  NewJob,
  Outcome,
  Receipt,
  RecordedError,
  RetryPolicy,
} from './types.js';
