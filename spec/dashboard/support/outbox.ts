import { type Connected, connectSqlite } from '../../outbox/support/engines.js';
import { outboxOn, withStep } from '../../outbox/support/setup.js';
import { embeddedServer } from '../../support/queues.js';
import { dashboard } from './site.js';

/** A dashboard with an outbox on SQLite. Each query of the dashboard's first awaits `database.step`. */
export async function outboxDashboard(options?: Parameters<typeof dashboard>[0]) {
  const server = await embeddedServer();
  const { outbox, another, query, work, reaches } = await outboxOn(connectSqlite(), server);
  const database = { step: (): unknown => undefined };
  const shown = another({ database: withStep(query, () => database.step()) });
  return { ...(await dashboard({ ...options, pool: [server], outbox: shown })), outbox, database, work, reaches };
}

/** A dashboard with an outbox on this database, whose relay runs. */
export async function dashboardOn(connected: Connected, options?: Parameters<typeof dashboard>[0]) {
  const server = await embeddedServer();
  const { outbox, work, reaches, statusOf } = await outboxOn(connected, server);
  await outbox.start();
  return { ...(await dashboard({ ...options, pool: [server], outbox })), outbox, work, reaches, statusOf };
}
