// With its defaults, but for a logger that prints nothing. By default it logs each job.
import { Logger, makeWorkerUtils, run } from 'graphile-worker';

const TABLE = 'graphile_worker._private_jobs';

export async function open(pgPool, ports, worker = {}) {
  const shared = { pgPool, logger: new Logger(() => () => {}) };
  const utils = await makeWorkerUtils(shared);
  await utils.migrate();

  return {
    add: (args) => utils.addJob('bench', args),
    addIn: (client, args) => client.query("SELECT graphile_worker.add_job('bench', $1)", [JSON.stringify(args)]),
    async work(concurrency, handler) {
      const taskList = { bench: (args) => handler(args) };
      const runner = await run({ ...shared, concurrency, taskList, preset: { worker } });
      return () => runner.stop();
    },
    busySql: `SELECT id FROM ${TABLE} LIMIT 1`,
    unfinishedSql: `SELECT count(*) FROM ${TABLE}`,
  };
}
