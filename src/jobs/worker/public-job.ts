import type { Job } from '../model/index.js';
import type { Reservation } from './reservation.js';

/** What a job leaves to the worker that holds it. */
export type JobActions = Pick<
  Job,
  'signal' | 'scheduledAt' | 'group' | 'eventId' | 'touch' | 'delete' | 'release' | 'bury'
>;

/** It is registered, for the ES module and CommonJS builds. */
export const ACTIONS = Symbol.for('signalstalk.job');

/** The `job` that users' code gets. It has what `Job` promises and no more, so that a logged job shows only that. */
export class PublicJob implements Job {
  readonly id: number;
  readonly server: string;
  readonly stamp: string;
  readonly tube: string;
  readonly name: string;
  args: unknown;
  readonly attempt: number;
  readonly pri: number;
  readonly ttr: number;
  readonly #actions: JobActions;

  constructor(reservation: Reservation, name: string, args: unknown, actions: JobActions) {
    this.id = reservation.id;
    this.server = reservation.holder.connection.server;
    this.stamp = reservation.stamp;
    this.tube = reservation.tube;
    this.name = name;
    this.args = args;
    this.attempt = reservation.attempt;
    this.pri = reservation.pri;
    this.ttr = reservation.ttr;
    this.#actions = actions;
  }

  /** A deep copy has the prototype, and nothing behind it. */
  get [ACTIONS](): JobActions | undefined {
    return #actions in this ? this.#actions : undefined;
  }

  get scheduledAt(): Date | undefined {
    return this.#actions.scheduledAt;
  }

  get group(): string | undefined {
    return this.#actions.group;
  }

  get eventId(): string | undefined {
    return this.#actions.eventId;
  }

  get signal(): AbortSignal {
    return this.#actions.signal;
  }

  touch(): Promise<void> {
    return this.#actions.touch();
  }

  delete(): Promise<void> {
    return this.#actions.delete();
  }

  release(options?: Parameters<Job['release']>[0]): Promise<void> {
    return this.#actions.release(options);
  }

  bury(reason?: unknown): Promise<void> {
    return this.#actions.bury(reason);
  }
}
