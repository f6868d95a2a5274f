import { channel } from 'node:diagnostics_channel';

// How `work --processes` learns which jobs are running, and until when they may.

/** One delivery of a job, told from its others by the server's counters. */
export interface Delivery {
  readonly id: number;
  readonly server: string;
  readonly reserves: number;
  readonly stalls: number;
}

/** `work` is the same object in each event of one attempt. 'began' is published in the async context of the work. */
export type WorkEvent = { readonly work: object } & (
  | { readonly type: 'began'; readonly msLeft: number; readonly delivery: Delivery; readonly concurrency: number }
  | { readonly type: 'extended'; readonly msLeft: number }
  | { readonly type: 'ended' }
);

export const workChannel = channel('signalstalk.work');

/** Check `workChannel.hasSubscribers` first, so that other workers make no events. */
export const publishWork = (event: WorkEvent): void => workChannel.publish(event);
