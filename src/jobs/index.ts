/// <reference lib="esnext.disposable" preserve="true" />

// It goes past the folders' doors, since those lead to declarations that need Node's types.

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
  GroupInfo,
  GroupList,
  JobInfo,
  JobPage,
  JobQuery,
  JobRef,
  JobSelection,
  PoolStats,
  ScheduleInfo,
  ScheduleList,
  ServerStats,
  TubeStats,
} from './admin/types.js';
export { listen, type ListenOptions, type LiveSignal } from './events/listen.js';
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
  RateLimitedError,
  RequestTimeoutError,
  ReservationLostError,
  SchemaError,
  ShutdownError,
  StateError,
  UnknownJobError,
  UnreachableError,
  UnreadableJobError,
} from './model/errors.js';
export type {
  AnyJobs,
  EnqueueArgs,
  EventJob,
  Job,
  JobName,
  JobOf,
  JobState,
  NewJob,
  Outcome,
  Published,
  Receipt,
  RecordedError,
} from './model/job.js';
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
  SharedLimits,
  TlsOptions,
} from './model/options.js';
export { enqueueTo, type EnqueueToOptions, publishTo, type PublishToOptions } from './producer/enqueue-to.js';
export { Producer, type ProducerOptions, type RequestOptions } from './producer/producer.js';
export { fivebeansCodec, richCodec, stalkerCodec } from './protocol/codecs.js';
export {
  Consumer,
  type ConsumerOptions,
  type EventHandlerOptions,
  type HandlerOptions,
  type HookArgs,
} from './worker/consumer.js';
export { reserves, runBatch, runJob } from './worker/job-operators.js';
