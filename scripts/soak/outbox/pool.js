import mysql from 'mysql2/promise';
import pg from 'pg';

export function openPool(url) {
  if (url.startsWith('mysql:')) {
    const pool = mysql.createPool(url);
    return {
      pool,
      rows: async (sql, on = pool) => (await on.query(sql))[0],
      take: () => pool.getConnection(),
      discard: (connection) => connection.destroy(),
      tolerateDrops() {},
    };
  }
  const pool = new pg.Pool({ connectionString: url });
  return {
    pool,
    rows: async (sql, on = pool) => (await on.query(sql)).rows,
    take: () => pool.connect(),
    discard: (client) => client.release(true),
    tolerateDrops: () => pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {})),
  };
}
