import { show } from '../../common/checks.js';
import { StateError } from '../../jobs/internal/index.js';
import { isError } from '../database/errors.js';
import { integerOf, textOf } from '../database/results.js';
import { controlRow, VERSION } from './schema.js';
import { CONTROL, type Table, type TableName } from './table.js';

/** The table is that of an earlier release. */
export class OlderTableError extends StateError {
  constructor(
    { given }: TableName,
    readonly version: number,
    cause?: unknown,
  ) {
    const problem = `The table ${given} has version ${version}, and this signalstalk needs ${VERSION}.`;
    const steps = `outbox.migrationSql({ from: ${version} })`;
    super(`${problem} Call outbox.migrate(), or run the statements of ${steps}.`, { cause });
  }
}

/** The table's version is one that only a later release knows. */
export class NewerTableError extends StateError {}

/** What the control row says. */
export interface Control {
  readonly outboxId: string;
  readonly epoch: number;
  readonly holder: string | undefined;
  /** Whether the last lease has run out, or was given up. */
  readonly free: boolean;
  /** How long ago the last lease ran out. It is negative until then, and huge for one that was given up. */
  readonly lapsedMs: number;
  /** Whether its last relay worked in a database with another name. */
  readonly hasMoved: boolean;
}

/** Undefined if the control row is missing. Unlike `readControl`, it never writes. */
export async function findControl(table: Table): Promise<Control | undefined> {
  const [row] = await table.select(
    `SELECT version, instance, epoch, holder, server, ${table.sql.database} AS home, due - ${table.sql.now} AS remaining ` +
      `FROM ${table.name.quoted} WHERE seq = ${CONTROL}`,
  );
  if (!row) return undefined;
  const version = integerOf(row.version);
  if (version === 1 || version === 2) throw new OlderTableError(table.name, version);
  if (version !== VERSION) {
    const problem = `The table ${table.name.given} has version ${show(version)}, and this signalstalk knows ${VERSION}.`;
    throw new NewerTableError(`${problem} Upgrade signalstalk.`);
  }
  const [outboxId = '', holder] = [textOf(row.instance), textOf(row.holder)];
  return {
    outboxId,
    holder,
    epoch: Number(row.epoch),
    free: Number(row.remaining) <= 0,
    lapsedMs: -Number(row.remaining),
    hasMoved: textOf(row.server ?? row.home) !== textOf(row.home),
  };
}

/** Reads the control row. It makes the row if the table was emptied, or was created from a dump of its structure. */
export async function readControl(table: Table): Promise<Control> {
  const control =
    (await findControl(table)) ?? (await table.run(controlRow(table.name)).then(() => findControl(table)));
  if (control) return control;
  throw new StateError(`The table ${table.name.given} was emptied while the relay was starting.`);
}

/** Says what to do about a table that does not fit. Any other error is returned as it is. */
export function explain(error: unknown, table: TableName): unknown {
  const because = (message: string): StateError => new StateError(message, { cause: error });
  if (isError(error, 'missingTable'))
    return because(`The table ${table.given} does not exist. Call outbox.migrate() first.`);
  // Version 2 has every column that a statement can miss. It lacks only what `outbox.jobs` needs, which asks first.
  if (isError(error, 'missingColumn') || isError(error, 'missingIndex')) return new OlderTableError(table, 1, error);
  if (!isError(error, 'keyTaken')) return error;
  return because(`The sequence of the table ${table.given} is behind its rows. Call outbox.migrate() to move it on.`);
}
