import { createDashboard } from 'signalstalk/dashboard';
import { Admin } from 'signalstalk/jobs';
import { expect, it, onTestFinished } from 'vitest';
import { freePort } from '../support/ports.js';
import { embeddedServer, onBothServers } from '../support/queues.js';
import { buryElsewhere, dashboard, serve } from './support/site.js';

onBothServers('/metrics', (start) => {
  it('has the counts by server and tube, and only "up" for a server that is down', async () => {
    const [one, two, down] = [await start(), await start(), { address: `127.0.0.1:${await freePort()}` }];
    const { ask, clients, admin } = await dashboard({ pool: [one, two, down] });
    const wire = await clients.wire(0);
    for (const delay of [0, 0, 0, 0, 0, 900, 900]) await wire.put('mail', '', { delay });
    for (const command of ['watch mail', 'reserve', 'delete 1', 'reserve']) await wire.send(command);
    await buryElsewhere(two, 'mail');
    await admin.pause('mail');

    const { text, headers } = await ask('/metrics');
    const lines = text.split('\n');
    const counts = { ready: 3, running: 1, delayed: 2, failed: 0, added_total: 7, deleted_total: 1 };
    for (const [name, value] of Object.entries(counts)) {
      expect(lines).toContain(`signalstalk_jobs_${name}{server="${one.address}",tube="mail"} ${value}`);
    }
    expect(lines).toContain(`signalstalk_jobs_failed{server="${two.address}",tube="mail"} 1`);
    expect(lines).toContain(`signalstalk_tube_watchers{server="${one.address}",tube="mail"} 1`);
    expect(lines).toContain(`signalstalk_tube_paused{server="${one.address}",tube="mail"} 1`);
    expect(lines).toContain(`signalstalk_server_up{server="${two.address}"} 1`);
    expect(lines.filter((line) => line.includes(down.address))).toEqual([
      `signalstalk_server_up{server="${down.address}"} 0`,
    ]);

    expect(headers['content-type']).toBe('text/plain; version=0.0.4; charset=utf-8');
    expect(text).toMatch(/^(# HELP (\w+) .+\n# TYPE \2 (gauge|counter)\n(\2\{.+\} \d+\n)+)+$/);
    expect(lines).toContain('# TYPE signalstalk_jobs_added_total counter');
    expect(lines).toContain('# TYPE signalstalk_jobs_ready gauge');
  });
});

it('/metrics has how long the next ready job has waited, and 0 where none is ready', async () => {
  const server = await embeddedServer();
  const { ask, producer } = await dashboard({ pool: [server] });
  await producer.enqueue('mail');
  await producer.enqueue('later', {}, { delay: 90_000 });
  server.advance(3_600_000);
  const { text } = await ask('/metrics');
  expect(text).toMatch(/^signalstalk_tube_wait_seconds\{server=".+",tube="mail"} 36\d\d$/m);
  expect(text).toMatch(/^signalstalk_tube_wait_seconds\{server=".+",tube="later"} 0$/m);
  expect(text).not.toContain('outbox');
});

it('/metrics escapes quotes, backslashes and line breaks in labels', async () => {
  // No real server has such a name.
  class Renaming extends Admin {
    override async stats() {
      const stats = await super.stats();
      return { ...stats, servers: stats.servers.map((server) => ({ ...server, server: 'a"b\\c\nd' })) };
    }
  }
  const admin = new Renaming({ servers: `127.0.0.1:${await freePort()}` });
  onTestFinished(() => admin.close());
  const { text } = await (await serve(createDashboard(admin, { open: true }))).ask('/metrics');
  expect(text.split('\n')).toContain(String.raw`signalstalk_server_up{server="a\"b\\c\nd"} 0`);
});

it("/metrics has each group's workers and backlog over the pool, with its names as text", async () => {
  const { ask, clients } = await dashboard({ pool: [await embeddedServer(), await embeddedServer()] });
  await clients
    .consumer({ group: 'a"b\\' })
    .on('placed', () => undefined)
    .drain();
  for (const delay of [0, 0, 0, 900]) await clients.producer().publish('placed', {}, { delay });
  const lines = (await ask('/metrics')).text.split('\n');
  for (const [name, value] of Object.entries({ workers: 0, backlog: 4, failed: 0 })) {
    expect(lines).toContain(`signalstalk_group_${name}{event="placed",group="a\\"b\\\\"} ${value}`);
  }
});
