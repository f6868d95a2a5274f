// Tells the databases' errors apart. PostgreSQL and MySQL may speak another language, so only their codes count. SQLite
// has one code for most errors, and one language.
import { SignalstalkError } from '../../common/errors.js';
import { messageOf } from '../../jobs/internal/index.js';
import type { Row } from './results.js';
import { member } from './shapes.js';

/** PostgreSQL's code, MySQL's number, and SQLite's words. */
const KINDS = {
  missingTable: ['42P01', 1146, /no such table/],
  missingColumn: ['42703', 1054, /no such column|has no column/],
  missingIndex: [undefined, 1176, /no such index/],
  columnExists: ['42701', 1060, /duplicate column name/],
  keyTaken: ['23505'],
  forbidden: ['42501'],
  inTransaction: [undefined, undefined, /inside a transaction/],
  locked: [undefined, undefined, /database is locked|which an open transaction is holding|held by open transactions/],
} satisfies Record<string, [(string | undefined)?, (number | undefined)?, RegExp?]>;

/** Drizzle's wrapper has the statement and its values for a message, and the driver's error as its cause. */
function unwrapped(error: unknown): unknown {
  const { name, params, cause } = Object(error) as Row;
  return cause && (params || name === 'DrizzleError') ? cause : error;
}

/** The driver's error, less the values of its statement. They hold a job's arguments, and errors end up in logs. */
export function withoutValues(error: unknown): unknown {
  const inner = unwrapped(error);
  for (const key of ['sql', 'params', 'parameters', 'bindings']) Reflect.deleteProperty(Object(inner) as Row, key);
  return inner;
}

/** The driver's error as Prisma describes it. It keeps the SQLSTATE of only some of MySQL's errors. */
function prismaLayer(meta: unknown): Row | undefined {
  const { kind, originalCode: code, state } = Object(member(member(meta, 'driverAdapterError'), 'cause')) as Row;
  if (code === undefined) return undefined;
  // MariaDB's connector numbers its own errors, such as a pool that gets no connection, from 45000.
  const isConnectors = kind === 'mysql' && Number(code) >= 45_000;
  const passes = isConnectors || kind === 'TransactionWriteConflict' || kind === 'TooManyConnections';
  return { code, message: '', sqlState: passes ? undefined : (state ?? code) };
}

/** The error, and the driver's own wherever a library keeps it. */
function layersOf(error: unknown): Row[] {
  const { cause, original, driverError, meta } = Object(error) as Row;
  const layers = [unwrapped(error), cause, original, driverError, meta, prismaLayer(meta)];
  return layers.filter(Boolean).map((each) => Object(each) as Row);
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
