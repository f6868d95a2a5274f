// An event is one row, which the relay turns into a job's row for each group. These are stored formats:
// `docs/contributing/formats.md` describes them.
import { Group, harmless, hashOf, type KnownGroup, versioned } from '../../jobs/internal/index.js';
import { escapeName, toAscii } from './format.js';
import { insertBatch } from './new-job.js';
import type { Table } from './table.js';

/** What an event's row has for its copies. Its id and its key are escaped. */
export interface EventRow {
  readonly seq: number;
  readonly key: string | undefined;
  readonly earliest: number;
  readonly keep: number;
  readonly silent: number | undefined;
}

/** It follows from the event's row alone, so a copy that is written twice is there once. */
export const copyId = ({ seq }: Pick<EventRow, 'seq'>, group: Group): string => `${group.tube}/${seq}`;

/** The events of one key form a line in each group, whatever their names. With its space, it is no job's key. */
const copyKey = (key: string, { name }: Group): string => `${key} ${harmless(name, 40)}.${hashOf(name)}`;

/** Writes the copies in their order, and leaves out those that are there. `job` is the column's text. */
export function writeCopies(
  table: Table,
  copies: readonly { readonly event: EventRow; readonly group: Group; readonly job: string }[],
): Promise<unknown> {
  const items = copies.map(({ event, group, job }) => {
    const { key, earliest, keep, silent } = event;
    const line =
      key === undefined
        ? { state: 'waiting', due: earliest }
        : { state: 'new', due: 0, earliest, jobkey: copyKey(key, group), turn: 1 };
    return { id: escapeName(copyId(event, group)), job, keep, silent, ...line };
  });
  const columns = {
    ...({ id: 'name', state: 'word', due: 'integer', job: 'text', earliest: 'integer' } as const),
    ...({ keep: 'integer', jobkey: 'name', turn: 'integer', silent: 'integer' } as const),
  };
  return insertBatch(table, columns, items);
}

/** The groups that the relay knows, as the control row keeps them. */
export function writeGroups(known: readonly KnownGroup[]): string {
  const groups = known.map(({ group, instances }) => ({ event: group.event, group: group.name, instances }));
  return toAscii(JSON.stringify({ version: 1, groups }));
}

/** It leaves out what no relay has written. */
export function readGroups(text: string): KnownGroup[] {
  try {
    return (versioned(JSON.parse(text))?.groups as { instances?: unknown }[]).flatMap((fields) => {
      const group = Group.from(fields);
      return group && Array.isArray(fields.instances) ? { group, instances: fields.instances.map(String) } : [];
    });
  } catch {
    return [];
  }
}
