import { readFileSync } from 'node:fs';
import { Admin } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
// The table itself, so that no route can be added that these specs do not try.
import { checkOptions } from '../../src/dashboard/options.js';
import { routesOf } from '../../src/dashboard/routes.js';
import { outboxDashboard } from './support/outbox.js';

const FILES = ['/', '/app.js', '/app.css', '/icon.svg'];
const PATHS = [...routesOf(new Admin(), checkOptions({ open: true })).keys()].filter((path) => !FILES.includes(path));
const token = 'secret';
const bearer = { authorization: `Bearer ${token}` };

/** The statuses of a GET and a POST, less the one that only says that the route takes the other. */
async function statusesOf(site: Awaited<ReturnType<typeof outboxDashboard>>, path: string, headers = {}) {
  const statuses = [await site.status(`${path}?id=1`, headers), (await site.post(path, { all: true }, headers)).status];
  return statuses.filter((status) => status !== 405);
}

describe('every route', () => {
  it('needs the token, and refuses a foreign origin', async () => {
    const site = await outboxDashboard({ token });
    for (const path of PATHS) {
      expect(await statusesOf(site, path), path).toEqual([401]);
      expect(await statusesOf(site, path, { authorization: 'Bearer wrong' }), path).toEqual([401]);
      expect(await statusesOf(site, path, { ...bearer, origin: 'https://other.test' }), path).toEqual([403, 403]);
    }
  });

  it('of a read-only dashboard either refuses, or answers a GET and changes no job', async () => {
    const site = await outboxDashboard({ readOnly: true });
    await site.fail('mail', new Error('no'), {});
    await site.producer.enqueue('mail', {}, { delay: 900 });
    await site.producer.enqueue('mail');
    for (const path of PATHS) {
      const statuses = [await site.status(`${path}?id=1`), (await site.post(path, { all: true })).status];
      expect(['200,405', '405,403'], path).toContain(statuses.join());
    }
    expect(await site.counts('mail')).toMatchObject({ ready: 1, delayed: 1, failed: 1, added: 3, pausedSeconds: 0 });
  });

  it('is in the docs', () => {
    const docs = readFileSync(new URL('../../docs/contributing/architecture.md', import.meta.url), 'utf8');
    expect(PATHS.filter((path) => !docs.includes(`${path}\``))).toEqual([]);
  });
});
