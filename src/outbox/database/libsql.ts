// On a local file, libsql does not reset a prepared write that has found the file locked. Until that is collected as
// garbage, later writes on its connection seem to succeed, but are not committed and keep the lock. So no write of the
// outbox may meet a lock.
import { rowsOf } from './results.js';
import { hasMethods, member, type Run } from './shapes.js';

interface Client {
  transaction(mode: 'deferred'): Promise<{
    executeMultiple(sql: string): Promise<unknown>;
    execute(statement: { sql: string; args: string[] }): Promise<unknown>;
    close(): void;
  }>;
}

async function writeLocked(client: Client, sql: string, args: string[]): Promise<unknown> {
  const transaction = await client.transaction('deferred');
  // Each call does its work at once. Nothing is awaited between them, so this process never finds the lock taken.
  // `executeMultiple` leaves nothing behind if it fails, and the calls after it then find the transaction closed.
  const steps = [
    transaction.executeMultiple('ROLLBACK; BEGIN IMMEDIATE'),
    transaction.execute({ sql, args }),
    transaction.executeMultiple('COMMIT'),
  ];
  transaction.close();
  return (await Promise.all(steps))[1];
}

/** The same `run`, but if `client` is libsql's on a local file, each write takes the file's lock first. */
export function lockingFirst(client: unknown, run: Run): Run {
  if (!hasMethods(client, 'executeMultiple') || member(client, 'protocol') !== 'file') return run;
  let hasFile: boolean | undefined;
  return async (sql, values) => {
    if (/^(SELECT|PRAGMA)/.test(sql)) return run(sql, values);
    // A database in memory has no locks, and older clients lose it at their first transaction.
    hasFile ??= rowsOf(await run("SELECT file FROM pragma_database_list WHERE file <> ''", [])).length > 0;
    return hasFile ? writeLocked(client as Client, sql, values) : run(sql, values);
  };
}
