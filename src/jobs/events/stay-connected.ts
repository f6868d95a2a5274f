import type { Connection } from '../../beanstalk/connection.js';
import { eventTimings } from '../../common/timings.js';
import { rest } from '../../common/waiting.js';

/** A part of a client that needs a connection to one server for as long as it lives. */
export interface Presence {
  /** Makes a connection, and `work`, which uses it until it fails. */
  connect(): { readonly connection: Connection; readonly work: Promise<unknown> };
  onFailure(error: unknown): void;
}

/** Connects again after each failure. Once `ending` aborts, it hangs up and resolves. */
export async function stayConnected(presence: Presence, ending: AbortSignal): Promise<void> {
  const hasEnded = (): boolean => ending.aborted;
  while (!hasEnded()) {
    const { connection, work } = presence.connect();
    // The server has let go of a connection's tubes and jobs by the time that it confirms a close.
    const hangUp = (): unknown => (connection.established ? connection.hangUp() : connection.destroy());
    ending.addEventListener('abort', hangUp);
    await work.catch((error: unknown) => hasEnded() || presence.onFailure(error));
    ending.removeEventListener('abort', hangUp);
    hangUp();
    await connection.closed;
    await rest(eventTimings.reconnectMs * (0.5 + Math.random() / 2), ending);
  }
}
