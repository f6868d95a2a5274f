// Two writers commit jobs with their own rows and roll others back, two relays send them to two servers with no binlog,
// and two workers run them. Meanwhile each of these is killed at random, relays are frozen for longer than their lease,
// the database is crashed, shut down and restored, and another client deletes jobs. The relays' plain reads go to a
// replica that lags. Each transaction also publishes an event to three groups and two listeners. Then it accounts for
// every job and event, for the order of keys and parents, and for the tenants' places.
// The seed fixes the jobs and the strikes. What is in flight at each strike is up to the machine.
//
//   npm run soak:outbox -- [--jobs 100000] [--kills 72] [--seed 1] [--minutes 20] [--database postgres|mariadb]
//                          [--drop transaction|key|after|id|tenant]... [--keep-ledger]
//
// With --drop the writers leave that option out of `enqueue`, so the soak must fail: that checks the soak itself.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Outbox } from 'signalstalk/outbox';
import { Beanstalkd } from '../../../spec/support/beanstalkd.js';
import { freePort } from '../../../spec/support/ports.js';
import { drawWith } from '../draw.js';
import { Audience, EVENT } from '../events/audience.js';
import { checkSetup, watchForFailure } from '../setup.js';
import { print } from '../tally.js';
import { WorkerProcess } from '../worker-process.js';
import { Audit, type Committed, type SoakOutbox } from './audit.js';
import { DatabaseServer } from './database-server.js';
import { Ledger } from './ledger.js';
import { findLeftovers } from './leftovers.js';
import { Mishaps } from './mishaps.js';
import { eventKeyOf, JOBS_PER_TRANSACTION, LANES, planLanes, WRITERS } from './plan.js';
import { openPool } from './pool.js';
import { printAudit, printStrikes, printWrites } from './report.js';
import { Strikes } from './strikes.js';

/** With no job finished for this long, the soak stops waiting and accounts for what it has. */
const STALL_MS = 60_000;

const { values } = parseArgs({
  options: {
    jobs: { type: 'string', default: '100000' },
    kills: { type: 'string', default: '72' },
    seed: { type: 'string', default: '1' },
    minutes: { type: 'string', default: '20' },
    database: { type: 'string', default: 'postgres' },
    drop: { type: 'string', multiple: true, default: [] },
    'keep-ledger': { type: 'boolean', default: false },
  },
});
const { jobs, rounds, minutes, binary } = checkSetup(values);
const unknown = values.drop.find((name) => !['transaction', 'key', 'after', 'id', 'tenant'].includes(name));
if (unknown !== undefined) throw new Error(`--drop must be transaction, key, after, id or tenant, not "${unknown}".`);
const draw = drawWith(values.seed);

const startedAt = performance.now();
const database = new DatabaseServer(values.database, await freePort());
const folder = mkdtempSync(join(tmpdir(), 'signalstalk-soak-'));
const ledger = new Ledger(join(folder, 'ledger'));
const { signal, fail, deadline } = watchForFailure(minutes);

const servers = [await Beanstalkd.start(binary), await Beanstalkd.start(binary)];
const addresses = servers.map(({ address }) => address);
// No row may be purged before the audit has seen it.
const settings = {
  url: database.url,
  servers: addresses,
  folder,
  event: EVENT,
  drop: values.drop,
  keep: minutes * 60 + 3600,
};
const child = (script: string, more = {}) =>
  new WorkerProcess(new URL(script, import.meta.url), [JSON.stringify({ ...settings, ...more })], fail);
const lanes = Array.from({ length: LANES }, (_, lane) => lane);
const writers = Array.from({ length: WRITERS }, (_, index) =>
  child('writer.js', { lanes: lanes.filter((lane) => lane % WRITERS === index) }),
);
const relays = [child('relay.js'), child('relay.js')];
const workers = [child('worker.js'), child('worker.js')];
const children = [...writers, ...relays, ...workers];
const sql = openPool(database.url);
sql.tolerateDrops();
const outbox: SoakOutbox = new Outbox({ database: sql.pool, servers: addresses });
const audience = new Audience(addresses, folder, fail);
const mishaps = new Mishaps(sql, outbox);
const strikes = new Strikes({ writers, relays, workers, servers, database, mishaps }, ledger, draw, rounds);

const allow = (count: number) => writeFileSync(join(folder, 'allowed'), String((mishaps.allowed = count)));
const worked = () => ledger.catchUp().worked.size;
/** NaN if the query fails, as it may on a connection from before a restart. */
const figure = async (query: string) => Number((await sql.rows<{ n: unknown }>(query).catch(() => []))[0]?.n);
const written = () => figure('SELECT SUM(jobs) AS n FROM soak_lanes');
const unended = () =>
  figure(
    "SELECT COUNT(*) AS n FROM signalstalk_outbox WHERE seq > 0 AND job IS NOT NULL AND COALESCE(outcome, '') <> 'completed'",
  );

/** Resolves to false if the jobs stall first. */
async function until(condition: () => boolean | Promise<boolean>, everyMs = 10) {
  let [seen, seenAt] = [worked(), performance.now()];
  while (!(await condition())) {
    signal.throwIfAborted();
    if (worked() > seen) [seen, seenAt] = [worked(), performance.now()];
    if (performance.now() - seenAt > STALL_MS) return false;
    await Promise.all([pause(everyMs), mishaps.retryFailed()]);
  }
  return true;
}

async function setUp() {
  await database.install();
  await database.start();
  await outbox.migrate();
  await sql.rows('CREATE TABLE soak_jobs (n INTEGER PRIMARY KEY, mark TEXT, jobkey TEXT, parents TEXT)');
  await sql.rows('CREATE TABLE soak_lanes (lane INTEGER PRIMARY KEY, done INTEGER, jobs INTEGER)');
  await sql.rows(`INSERT INTO soak_lanes VALUES ${lanes.map((lane) => `(${lane}, 0, 0)`).join()}`);
  writeFileSync(join(folder, 'plan'), JSON.stringify(planLanes(draw, jobs)));
  allow(0);
  await Promise.all([audience.start(), ...children.map((each) => each.restart())]);
  // The outbox remembers the groups from its first event on.
  await outbox.publish(EVENT, { n: -1, mark: 'first' });
  await until(async () => (await unended()) === 0);
  audience.harass(draw);
}

/** Lets this round's share of the jobs in, with a strike somewhere in the middle. Resolves to false on a stall. */
async function play(round: number) {
  const [from, to] = [Math.floor((jobs * round) / rounds), Math.floor((jobs * (round + 1)) / rounds)];
  /** Waits until this part of the share is committed, and then until a job finishes, which shows that they flow. */
  const reach = async (part: number) => {
    if (!(await until(async () => (await written()) >= from + part * (to - from)))) return false;
    const before = worked();
    return until(() => worked() > before || before >= to, 2);
  };
  allow(to);
  const moment = draw('moment', round) * 0.9;
  if (!(await reach(moment / 2))) return false;
  strikes.thaw();
  if (!(await reach(moment))) return false;
  await strikes.strike(round);
  signal.throwIfAborted();
  // The workers keep up, yet have jobs left when the next round begins.
  return until(() => worked() >= (from + to) / 2);
}

try {
  await setUp();
  let flowing = true;
  for (let round = 0; flowing && round < rounds; round++) flowing = await play(round);
  strikes.thaw();
  await audience.calm();
  flowing &&= await until(async () => (await written()) === jobs && (await unended()) === 0, 500);
  await audience.callListeners((event) => outbox.publish(EVENT, event));
  // A relay looks only every few seconds for what another has left staged.
  if (flowing) await until(async () => (await findLeftovers(servers)).total === 0, 500);
  await Promise.all(children.map((each) => each.kill()));
  signal.throwIfAborted();

  const rows = await sql.rows<Committed>('SELECT n, mark, jobkey, parents FROM soak_jobs');
  const audit = new Audit(rows, mishaps.touched);
  audit.explain(mishaps.failures);
  audit.replay(ledger.catchUp());
  await audit.lookUp(outbox);

  print('seed', values.seed);
  printStrikes(strikes, mishaps);
  print('leases', await figure("SELECT epoch AS n FROM signalstalk_outbox WHERE state = 'control'"));
  printWrites(ledger, rows);
  const violated = printAudit(ledger, audit, await findLeftovers(servers));
  const events = rows.flatMap(({ n, mark }) => (n % JOBS_PER_TRANSACTION ? [] : { n, mark, key: eventKeyOf(n) }));
  const eventFaults = audience.audit(events, new Set(ledger.all('undid').flat()));
  print('seconds', ((performance.now() - startedAt) / 1000).toFixed(1));
  if (!flowing) console.error(`No job finished for ${STALL_MS / 1000} s, so the soak stopped early.`);
  if (violated || eventFaults.length > 0 || !flowing) process.exitCode = 1;
} finally {
  clearTimeout(deadline);
  await audience.close();
  await Promise.all([...children.map((each) => each.kill()), ...servers.map((server) => server.close())]);
  await outbox.stop();
  await sql.pool.end();
  await database.close();
  ledger.close();
  if (values['keep-ledger']) console.error(`The ledger and the plan are in ${folder}.`);
  else rmSync(folder, { recursive: true });
}
