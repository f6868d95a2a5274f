import { readFileSync } from 'node:fs';
import { fivebeansCodec, stalkerCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, embeddedServer } from '../../support/queues.js';

// These files are what a release wrote. Users have such jobs in their queues, so never change or delete one: a new
// format gets new files beside them.
const folder = new URL('fixtures/stored/', import.meta.url);
const stored = (name: string) => readFileSync(new URL(name, folder));

const ARGS = { to: 'Zoë 🎉', id: 1234567890123456789n, big: 1e21, tags: [], none: null };

describe('what a release has stored', () => {
  it.each([
    ['job-v1.json', stalkerCodec, ARGS],
    ['job-v1-empty-list.json', stalkerCodec, []],
    ['job-v1-fivebeans.json', fivebeansCodec, ARGS],
  ])('reads %s, and still writes it so', (file, codec, args) => {
    expect(codec.decode(stored(file))).toEqual({ name: 'mail.welcome', args });
    expect(codec.encode('mail.welcome', args)).toBe(stored(file).toString());
  });

  it('lists the failure of failure-v1.json, whole', async () => {
    const clients = clientsOf(await embeddedServer());
    const wire = await clients.wire();
    await wire.put('mail.welcome', stored('job-v1.json'));
    for (const command of ['watch mail.welcome', 'reserve', 'release 1 0 0', 'reserve', 'bury 1 0'])
      await wire.send(command);
    await wire.put('signalstalk.failed', stored('failure-v1.json'));

    expect((await clients.admin().failed()).jobs).toEqual([
      {
        ...{ id: 1, server: clients.servers[0], tube: 'mail.welcome', name: 'mail.welcome', args: ARGS, attempts: 2 },
        body: stored('job-v1.json').toString(),
        error: {
          name: 'Error',
          message: 'no mailbox',
          code: 'E_MAIL',
          stack: 'Error: no mailbox\n    at send (mail.js:1:1)',
        },
        failedAt: new Date('2026-12-21T12:00:00.123Z'),
      },
    ]);
  });
});
