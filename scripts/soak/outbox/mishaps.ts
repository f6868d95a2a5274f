import { setTimeout as pause } from 'node:timers/promises';
import type { Beanstalkd } from '../../../spec/support/beanstalkd.js';
import { EVENT } from '../events/audience.js';
import { Tally } from '../tally.js';
import type { SoakOutbox } from './audit.js';
import type { DatabaseServer } from './database-server.js';
import { ask } from './leftovers.js';
import { JOBS_PER_TRANSACTION } from './plan.js';
import type { openPool } from './pool.js';

const DELETES = 10;
const MAX_LOOKS = 200;
/** How long the database works on between its backup and the restore. */
const LOST_MS = 700;

/** What leaves the outbox unsure of its jobs, and the operator who retries those that fail for it. */
export class Mishaps {
  readonly count = new Tally();
  /** The jobs that a mishap may have made fail, repeat or run out of their order. */
  readonly touched = new Set<number>();
  /** The jobs that have failed, with their errors' codes. */
  readonly failures: [n: number, code: string | undefined][] = [];
  /** The transactions that start below this number may have been written. */
  allowed = 0;

  constructor(
    private readonly sql: ReturnType<typeof openPool>,
    private readonly outbox: SoakOutbox,
  ) {}

  /** Deletes waiting jobs as a console would. */
  async deleteSome(servers: readonly Beanstalkd[]) {
    for (let [left, looks] = [DELETES, 0]; left > 0 && looks < MAX_LOOKS; looks++) {
      const server = servers[looks % servers.length];
      const peeked =
        server && (await ask(server, `use soak\r\npeek-${looks % 4 < 2 ? 'ready' : 'delayed'}`).catch(() => ''));
      const [, id, n] = /FOUND (\d+)[^]*?"n":(\d+)/.exec(peeked ?? '') ?? [];
      if (!server || !id) continue;
      this.touched.add(Number(n));
      if (!(await ask(server, `delete ${id}`).catch(() => '')).startsWith('DELETED')) continue;
      this.count.add('jobs deleted by another client');
      left--;
    }
  }

  /** Takes the database back to where it was a moment ago. */
  async restore(database: DatabaseServer) {
    const done = await this.#idsWith('completed');
    for (let n = 0; n < this.allowed + JOBS_PER_TRANSACTION; n++) if (!done.has(n)) this.touched.add(n);
    await database.stop('shutdown');
    database.backUp();
    await database.start();
    await pause(LOST_MS);
    await database.stop('crash');
    database.restore();
    await database.start();
    this.count.add('restores');
  }

  async retryFailed() {
    for (const n of await this.#idsWith('failed')) {
      // A restore leaves the outbox unsure of its events' copies too.
      if (Number.isNaN(n)) await this.outbox.retry({ name: EVENT }).catch(() => 0);
      const job = await this.outbox.get(`job-${n}`).catch(() => undefined);
      if (job?.status !== 'failed') continue;
      this.failures.push([n, job.error?.code]);
      await this.outbox.retry(job.id).catch(() => false);
    }
  }

  /** It gives none if the query fails, as it may on a connection from before a restart. */
  async #idsWith(outcome: 'completed' | 'failed') {
    const where = outcome === 'failed' ? "state IN ('failed', 'buried')" : "outcome = 'completed'";
    const rows = await this.sql
      .rows<{ id: unknown }>(`SELECT id FROM signalstalk_outbox WHERE ${where}`)
      .catch(() => []);
    return new Set(rows.map(({ id }) => Number(String(id).slice('job-'.length))));
  }
}
