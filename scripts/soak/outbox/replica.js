import { setTimeout } from 'node:timers';

const LAG_MS = 300;

/**
 * The database as through a proxy that sends each plain SELECT to a replica. That is a snapshot, renewed now and then.
 */
export function withReplica(url, { pool, rows, take, discard, tolerateDrops }) {
  const isMysql = url.startsWith('mysql:');
  const on = (target, sql, values) => target[isMysql ? 'execute' : 'query'](sql, values);
  let replica;
  tolerateDrops();

  async function renew() {
    try {
      replica ??= await take();
      await rows('COMMIT', replica);
      await rows(
        isMysql ? 'START TRANSACTION WITH CONSISTENT SNAPSHOT' : 'BEGIN ISOLATION LEVEL REPEATABLE READ',
        replica,
      );
      await rows('SELECT 1', replica);
    } catch {
      if (replica) discard(replica);
      replica = undefined;
    }
    setTimeout(renew, LAG_MS);
  }
  void renew();

  const isPlain = (sql) => sql.startsWith('SELECT') && !/FOR (SHARE|UPDATE)/.test(sql);
  return {
    dialect: isMysql ? 'mysql' : 'postgres',
    query: (sql, values) => on((isPlain(sql) && replica) || pool, sql, values),
  };
}
