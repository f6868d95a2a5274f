import type { Connection } from '../../beanstalk/connection.js';
import { invalid } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import type { Receipt } from '../model/index.js';

/**
 * What tells a job from another that gets the same id after a restart of its server. This is a stored format:
 * `docs/formats.md` describes it.
 */
export interface Stamp {
  /** The id that the server's process gave itself. */
  readonly instance: string;
  /** When the job was stored, in whole seconds since 1970. */
  readonly second: number;
  readonly tube: string;
}

/** A job on a known server. Without a stamp, the id is taken at its word. */
export interface JobIdentity {
  readonly id: number;
  readonly stamp: Stamp | undefined;
}

/** Jobs come in bursts, whose receipts can share one text. */
let last: (Stamp & { readonly text: string }) | undefined;

/** The stamp of a job that is `age` seconds old. */
export function stampOf({ instance }: Connection, tube: string, age: number): string {
  const second = Math.floor(Date.now() / 1000) - age;
  if (last?.second !== second || last.tube !== tube || last.instance !== instance) {
    last = { instance, second, tube, text: `1:${instance}:${second}:${tube}` };
  }
  return last.text;
}

/** The receipt for a job that was just stored. */
export const receiptFor = (connection: Connection, id: number, tube: string): Receipt => ({
  id,
  server: connection.server,
  stamp: stampOf(connection, tube, 0),
});

/** Returns undefined for anything but a stamp. A later version only adds parts at the end. */
export function readStamp(text: unknown): Stamp | undefined {
  const parts = typeof text === 'string' ? /^[1-9]\d*:([^:]*):(\d{1,13}):([^:]+)(?::|$)/.exec(text) : null;
  const [, instance, second, tube] = parts ?? [];
  return instance === undefined || tube === undefined ? undefined : { instance, second: Number(second), tube };
}

/** Without its stamp, a receipt could name a stranger's job. */
export function checkStamp(field: string, text: unknown): Stamp {
  const stamp = readStamp(text);
  if (stamp) return stamp;
  const { message } = invalid(field, 'as the receipt has it', text);
  throw new InvalidInputError(field, `${message} Keep the whole receipt, or give Admin the text "id@server".`);
}

/** The job that one of this package's receipts names. */
export const identityOf = (receipt: Receipt): JobIdentity => ({
  id: receipt.id,
  stamp: readStamp(receipt.stamp),
});
