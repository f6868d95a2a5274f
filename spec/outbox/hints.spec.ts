import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { deadServer, program } from '../jobs/faults/support.js';
import { Proxy } from '../support/proxy.js';
import { embeddedServer } from '../support/queues.js';
import { connectSqlite, describeEachEngine } from './support/engines.js';
import { fail, outboxOn, setUp, withStep } from './support/setup.js';

const HINT = readFileSync(new URL('fixtures/stored/hint-v1.json', import.meta.url), 'utf8');
/** A relay with this finds a new row only if it is woken. */
const NEVER_POLLS = { pollMs: 3_600_000 };

type Setup = Awaited<ReturnType<typeof setUp>>;

/** Starts a relay that does not poll, and resolves once it waits for hints. */
async function sleepingRelay({ another, wire, reportTube }: Setup, options = {}) {
  await another({ ...NEVER_POLLS, ...options }).start();
  const [client, tube] = [await wire(), await reportTube()];
  await expect.poll(() => client.stats(`stats-tube ${tube}`)).toMatchObject({ 'current-waiting': '1' });
  return { client, tube };
}

describeEachEngine('a hint', (engine) => {
  it('wakes the relay for a job, one with a key, one in a transaction, and a retry', async () => {
    const setup = await setUp(engine);
    const { outbox, work, reaches, begin } = setup;
    await sleepingRelay(setup);
    let failed = false;
    await work((n) => n === 'fails' && !failed && ((failed = true), fail()));

    await reaches((await outbox.enqueue('job', { n: 1 })).id, 'completed');
    await reaches((await outbox.enqueue('job', { n: 2 }, { key: 'k' })).id, 'completed');
    const { transaction, end } = await begin();
    const { id } = await outbox.enqueue('job', { n: 'fails' }, { transaction });
    await end('COMMIT');
    await reaches(id, 'failed');
    await outbox.retry(id);

    await reaches(id, 'completed');
  });

  it('is not needed for a delayed job that the relay has seen', async () => {
    const setup = await setUp(engine);
    const { id } = await setup.outbox.enqueue('job', {}, { delay: 1 });
    await setup.outbox.stop();

    await sleepingRelay(setup);

    await setup.reaches(id, 'sent');
  });
});

const onSqlite = async (server?: { address: string }) => outboxOn(connectSqlite(), server ?? (await embeddedServer()));

it('is written and read as version 1', async () => {
  const server = await embeddedServer();
  const [setup, proxy] = [await onSqlite(server), await Proxy.before(server)];
  const { client, tube } = await sleepingRelay(setup);
  await setup.another({ servers: proxy.address }).enqueue('job');
  await expect.poll(() => proxy.passages[0]?.sent).toContain(`\r\n${HINT}\r\n`);

  const { id } = await setup.another({ servers: (await deadServer()).address }).enqueue('job');
  await client.put(tube, HINT);

  await setup.reaches(id, 'sent');
  await expect.poll(() => client.counts(tube)).toMatchObject({ ready: 0, reserved: 0 });
});

it('does not pile up once the relay has stopped', async () => {
  const { outbox, another, wire, reportTube, reaches } = await onSqlite();
  const [relay, client, tube] = [another(), await wire(), await reportTube()];
  await relay.start();
  await reaches((await outbox.enqueue('job')).id, 'sent');
  await relay.stop();
  await expect.poll(async () => (await client.stats(`stats-tube ${tube}`))?.['current-watching'] ?? '0').toBe('0');
  const looks = async () => Number((await client.stats())?.['cmd-stats-tube']);
  const before = await looks();

  await expect.poll(() => outbox.enqueue('job').then(looks)).toBeGreaterThan(before + 5);

  expect((await client.counts(tube)).ready).toBeLessThanOrEqual(2);
});

it('does not pile up for a relay that is connected and reads nothing', async () => {
  const { outbox, wire, reportTube } = await onSqlite();
  const [frozen, tube] = [await wire(), await reportTube()];
  await frozen.send(`watch ${tube}`);
  const looks = async () => Number((await frozen.stats())?.['cmd-stats-tube']);

  await expect.poll(() => outbox.enqueue('job').then(looks)).toBeGreaterThan(25);

  expect((await frozen.counts(tube)).ready).toBeLessThanOrEqual(17);
});

it('costs only time if the writer cannot reach beanstalkd', async () => {
  const { outbox, another, reaches, logged } = await onSqlite();
  await outbox.start();

  const { id } = await another({ servers: (await deadServer()).address }).enqueue('job');

  await reaches(id, 'sent');
  expect(logged).toEqual([]);
});

it('lets an idle relay make at most 20 queries for each renewal of its lease, which is every 2 seconds', async () => {
  const { another, query } = await onSqlite();
  const counts = [0];
  const count = (sql: string) => {
    if (sql.startsWith('UPDATE')) counts.unshift(0);
    // On SQLite, a pragma goes ahead of most statements.
    if (!sql.startsWith('PRAGMA')) counts[0]!++;
  };
  await another({ database: withStep(query, count) }).start();

  await expect.poll(() => counts.length).toBeGreaterThan(3);

  expect(counts[1]).toBeLessThanOrEqual(20);
});

it("does not keep the writer's process alive", async () => {
  const server = await embeddedServer();
  const source = `
    const { Outbox } = await import('signalstalk/outbox');
    const control = { version: 3, instance: 'a'.repeat(32), epoch: 0, remaining: 0 };
    const query = async (sql) => (sql.startsWith('SELECT') ? [control] : []);
    await new Outbox({ servers, database: { dialect: 'sqlite', query } }).enqueue('job');
    process.stdin.resume();`;
  const [writer, client] = [program([server], source), await (await onSqlite(server)).wire()];
  await expect.poll(async () => Number((await client.stats())?.['cmd-stats-tube'])).toBe(1);

  writer.child.stdin.end();

  expect(await writer.ended).toMatchObject({ exit: 0, stderr: '' });
});
