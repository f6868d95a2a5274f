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
export { backburnerCodec } from './frameworks/backburner.js';
export { laravelCodec } from './frameworks/laravel.js';
export { phpClassOf, phpEnum, phpObject } from './frameworks/php-values.js';
export { symfonyCodec, symfonyPhpCodec } from './frameworks/symfony.js';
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
} from './model/errors.js';
export type { ScheduleOptions } from './model/options.js';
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
} from './model/types.js';
export { enqueueTo, type EnqueueToOptions } from './producer/enqueue-to.js';
export { type EnqueueArgs, Producer, type ProducerOptions, type RequestOptions } from './producer/producer.js';
export { fivebeansCodec, richCodec, stalkerCodec } from './protocol/codecs.js';
export { Consumer, type ConsumerOptions, type HandlerOptions, type HookArgs } from './worker/consumer.js';
export { reserves, runBatch, runJob } from './worker/job-operators.js';
export type { RateLimit } from './worker/limits.js';
export type { ReserveOptions } from './worker/settings.js';
