import { dirname } from 'node:path';
import { expect, it } from 'vitest';
import { embeddedServer } from '../support/queues.js';
import { oddSocket, onBothSockets } from '../support/sockets.js';
import { describeEachEngine } from './support/engines.js';
import { outboxOn } from './support/setup.js';

/** `ODD_NAME` in the column `server`, which holds only ASCII. */
const STORED_NAME = String.raw`Zo\u00eb's%20"A%2Cb"%20\u005cu0041%20<i>#?&%2520%207@x:11300`;

describeEachEngine('an outbox', (engine) => {
  onBothSockets('with a socket', (start) => {
    async function sentToSocket() {
      const { path, address } = oddSocket();
      const server = await start(path);
      const context = await outboxOn(await engine.connect(), { address });
      for (const id of ['a', 'b']) await context.outbox.enqueue('job', { n: id }, { id });
      await context.outbox.start();
      for (const id of ['a', 'b']) await context.reaches(id, 'sent');
      return { ...context, path, address, server };
    }

    it('stores its address, cancels there, and sends again what a restart has lost', async () => {
      const { another, query, table, path, server, work, reaches, ran } = await sentToSocket();
      const rows = await query(`SELECT server FROM ${table} WHERE id = 'a'`);
      expect(rows).toEqual([{ server: `unix:${dirname(path)}/${STORED_NAME}` }]);
      expect(await another().cancel('a')).toBe(true);
      await server.close();
      await start(path);
      await work();
      await reaches('b', 'completed');
      expect(ran).toEqual(['b']);
    });

    it('leaves the jobs on a socket that its relay does not list, until that server is gone', async () => {
      const { outbox, another, address, server, logged, consumer, reaches } = await sentToSocket();
      await outbox.stop();
      const servers = (await embeddedServer()).address;
      await another({ servers }).start();
      await expect.poll(() => logged.join()).toContain(`has jobs on ${address}, which is not in servers`);
      await server.close();
      await consumer({ servers })
        .job('job', () => undefined)
        .start();
      await reaches('a', 'completed');
    });
  });
});
