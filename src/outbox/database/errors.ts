// Tells the databases' errors apart. PostgreSQL and MySQL may speak another language, so only their codes count. SQLite
// has one code for most errors, and one language.
import { SignalstalkError } from '../../common/errors.js';
import { messageOf } from '../../jobs/internal/index.js';
import type { Row } from './results.js';

/** PostgreSQL's code, MySQL's number, and SQLite's words. */
const KINDS = {
  missingTable: ['42P01', 1146, /no such table/],
  missingColumn: ['42703', 1054, /no such column|has no column/],
  missingIndex: [undefined, 1176, /no such index/],
  columnExists: ['42701', 1060, /duplicate column name/],
  keyTaken: ['23505'],
  forbidden: ['42501'],
  inTransaction: [undefined, undefined, /inside a transaction/],
  locked: [undefined, undefined, /database is locked/],
} satisfies Record<string, [(string | undefined)?, (number | undefined)?, RegExp?]>;

/** The error, and the driver's own wherever a library keeps it. */
function layersOf(error: unknown): Row[] {
  const { cause, original, driverError, meta } = Object(error) as Row;
  return [error, cause, original, driverError, meta].filter(Boolean).map((each) => Object(each) as Row);
}

export function isError(error: unknown, kind: keyof typeof KINDS): boolean {
  const [code, errno, words] = KINDS[kind];
  return layersOf(error).some(
    (each) =>
      (code !== undefined && each.code === code) ||
      (errno !== undefined && Number(each.errno ?? each.code) === errno) ||
      words?.test(messageOf(each)),
  );
}

/** The classes of SQLSTATE for a broken connection, a deadlock, a lack of resources and a shutdown. */
const PASSING = /^(08|40|53|57)/;

/** Whether the same statement may work later. An error that the database did not send is that of a connection. */
export function mayPass(error: unknown): boolean {
  if (error instanceof SignalstalkError || error instanceof TypeError) return false;
  const states = layersOf(error).flatMap(({ sqlState, severity, code }) => sqlState ?? (severity ? code : []));
  return states.every((state) => PASSING.test(String(state)));
}
