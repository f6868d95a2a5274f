// One writer of the outbox soak. It tries each transaction of its lanes until it has committed. Each try marks its jobs
// and its rows in `soak_jobs` alike, so a job whose mark is not in that table is of a try that never committed.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { Outbox } from 'signalstalk/outbox';
import { note, settings } from './child.js';
import { openPool } from './pool.js';

const { url, folder, lanes, keep, drop, event } = settings;
const plan = JSON.parse(readFileSync(join(folder, 'plan'), 'utf8'));
const { pool, rows, take, discard, tolerateDrops } = openPool(url);
tolerateDrops();
const outbox = new Outbox({ database: pool, servers: settings.servers });

const idOf = (n) => `job-${n}`;
/** The soak lets the jobs in a share at a time, so that there are some left for its last strike. */
const isAllowed = ({ jobs }) => jobs[0].n < Number(readFileSync(join(folder, 'allowed'), 'utf8'));

const kept = (options) => ({
  ...Object.fromEntries(Object.entries(options).filter(([name]) => !drop.includes(name))),
  keep,
});

async function enqueue(args, options, isRepeat) {
  const { duplicate = false } = await outbox.enqueue('soak', args, kept(options));
  if (duplicate !== isRepeat) note('misjudged', args.n);
}

async function write(transaction, { jobs, eventKey, holdMs }, mark) {
  const values = jobs.map(({ n, key = '', after = [] }) => `(${n}, '${mark}', '${key}', '${after.join()}')`);
  await rows(`INSERT INTO soak_jobs (n, mark, jobkey, parents) VALUES ${values.join()}`, transaction);
  for (const { n, ms, failures, key, after, repeats, tenancy } of jobs) {
    const options = {
      transaction,
      id: idOf(n),
      key,
      after: after?.map(idOf),
      ...(!drop.includes('tenant') && tenancy),
    };
    await enqueue({ n, mark, ms, failures }, options, false);
    note('wrote', n, mark);
    if (repeats === undefined) continue;
    await enqueue({ n: repeats, mark: 'repeat', ms: 0, failures: 0 }, { transaction, id: idOf(repeats) }, true);
    note('repeated', repeats, mark);
  }
  await outbox.publish(event, { n: jobs[0].n, mark }, kept({ transaction, key: eventKey }));
  if (holdMs > 0) await pause(holdMs);
}

/** Tries the lane's transaction number `expected`, if that is its next. Resolves to the number of its next. */
async function transact(connection, lane, expected, rollsBack) {
  const run = (sql) => rows(sql, connection);
  await run('BEGIN');
  // The lock waits out a commit that a killed writer left under way, so the order of a key is never in doubt.
  const [{ done }] = await run(`SELECT done FROM soak_lanes WHERE lane = ${lane} FOR UPDATE`);
  if (done !== expected) return run('ROLLBACK').then(() => done);

  const planned = plan[lane][done];
  const mark = randomUUID().slice(-12);
  await write(connection, planned, mark);
  await run(`UPDATE soak_lanes SET done = done + 1, jobs = jobs + ${planned.jobs.length} WHERE lane = ${lane}`);
  await run(rollsBack ? 'ROLLBACK' : 'COMMIT');
  if (rollsBack) note('undid', mark);
  return rollsBack ? done : done + 1;
}

async function runLane(lane) {
  let [next, tried] = [0, -1];
  while (next < plan[lane].length) {
    while (!isAllowed(plan[lane][next])) await pause(10);
    let connection;
    try {
      connection = await take();
      const rollsBack = plan[lane][next].rollsBack && tried !== next;
      tried = next;
      next = await transact(connection, lane, next, rollsBack);
      connection.release();
    } catch (error) {
      if (connection) {
        note('broke', error.message);
        discard(connection);
      }
      await pause(50);
    }
  }
}

process.send('started');
await Promise.all(lanes.map(runLane));
