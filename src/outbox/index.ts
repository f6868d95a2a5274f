/// <reference lib="esnext.disposable" preserve="true" />

export type {
  BlockedJob,
  BlockedPage,
  BlockedQuery,
  Blocker,
  OutboxBacklog,
  OutboxReceipt,
  OutboxStats,
} from '../common/outbox-interface.js';
export type { CustomDatabase, Database, QueryFunction, SqlDialect, Transaction } from './database/types.js';
export { Outbox } from './outbox.js';
export type {
  OutboxEventOptions,
  OutboxJob,
  OutboxJobOptions,
  OutboxJobPage,
  OutboxJobQuery,
  OutboxOptions,
  OutboxSchedule,
  OutboxScheduleOptions,
  OutboxStatus,
  SchedulePage,
  ScheduleQuery,
} from './types.js';
