import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import { afterAll } from 'vitest';
import { newPglite } from '../../support/pglite.js';
import { freePort } from '../../support/ports.js';

/**
 * Returns a function that gives the URL of a PostgreSQL for this spec file, started on first use. It has one session,
 * so a client's pool must have one connection.
 */
export function usePostgres(): () => Promise<string> {
  let started: ReturnType<typeof start> | undefined;
  afterAll(async () => (await started)?.stop());
  return async () => (await (started ??= start())).url;
}

async function start() {
  const [db, port] = await Promise.all([newPglite(), freePort()]);
  // A client may reconnect before the server has seen its last connection close.
  const server = new PGLiteSocketServer({ db, port, host: '127.0.0.1', maxConnections: 4 });
  await server.start();
  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    stop: async () => {
      await server.stop();
      await db.close();
    },
  };
}
