/// <reference lib="esnext.disposable" preserve="true" />

export { testQueue } from './test-queue.js';
export type {
  OutboxTestQueue,
  OutboxTestQueueOptions,
  PublishedEvent,
  RunOptions,
  TestQueue,
  TestQueueOptions,
  WaitingJob,
} from './types.js';
