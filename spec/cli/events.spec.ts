import { describe, expect, it } from 'vitest';
import { eventClients } from '../jobs/events/support.js';
import { CONTROL, downAddress, jsonOf, projectWithServer } from './support.js';

const BILLING = `import { Consumer } from 'signalstalk/jobs';
export default new Consumer({ group: 'billing' }).on('placed', ({ id }) => console.log('charged', id));`;

describe('publish', () => {
  it('reaches the group of a worker', async () => {
    const { call, start } = await projectWithServer({ 'jobs.js': BILLING });
    const work = start('jobs');
    await work.says('Working');
    expect((await call('publish', 'placed', '{"id": 7}')).stdout).toMatch(/^Published [\da-f-]{36} to billing\.\n$/);
    await work.says('charged 7');
    expect(jsonOf(await call('groups', 'list', '--json'))).toMatchObject({
      groups: [{ group: 'billing', workers: 1 }],
    });
    expect(await work.signal('SIGTERM')).toMatchObject({ code: 0 });
  });

  it('says that no group wants the event, warns of a server that is down, and refuses bad input', async () => {
    const { call, address } = await projectWithServer();
    const down = await downAddress();
    const ended = await call('publish', 'placed', '{}', '--json', '--servers', `${address},${down}`);
    expect([jsonOf(ended).groups, ended.stderr]).toEqual([[], expect.stringMatching(`^warning: .*${down}`)]);
    expect(await call('publish', 'placed', '{id}')).toMatchObject({ code: 2, stdout: '' });
    expect(await call('publish', 'x'.repeat(201), '{}')).toMatchObject({ code: 2, stdout: '' });
  });
});

it('a worker that waits for a server to store its group still stops at a signal', async () => {
  const { start } = await projectWithServer({ 'jobs.js': BILLING });
  const work = start('jobs', '--servers', await downAddress());
  await work.says('Cannot reserve');
  expect(await work.signal('SIGTERM')).toMatchObject({ code: 0 });
});

it.each(['failed', 'list', 'retry --tube'])("%s points from an event's name to its groups' tubes", async (words) => {
  const { call, server } = await projectWithServer();
  await eventClients(server).drain('billing');
  expect((await call(...words.split(' '), 'placed')).stderr).toMatch(/^warning: .*placed\/billing\.\w{12}/);
  expect((await call(...words.split(' '), 'other')).stderr).toBe('');
});

it('groups warns of an abandoned group, and unsubscribe ends it', async () => {
  const { call, server, address } = await projectWithServer();
  expect((await call('groups')).stdout).toMatch(/^No groups\. /);
  const [clients, group] = [eventClients(server), 'old\u202e'];
  await clients.drain(group);
  await clients.producer().publish('placed');

  const { stdout, stderr } = await call('groups');
  expect(stdout.split('\n').map((line) => line.split(/ {2,}/).slice(0, 4))).toEqual([
    ['EVENT', 'GROUP', 'WORKERS', 'READY'],
    ['placed', 'old\\u202e', '0', '1'],
    [''],
  ]);
  expect(stderr).toMatch(/^warning: old\\u202e has no worker for placed, and 1 event waiting/);

  const partly = await call('unsubscribe', 'placed', group, '--servers', `${address},${await downAddress()}`);
  expect(partly).toMatchObject({ code: 1, stdout: 'Unsubscribed old\\u202e from placed, and deleted 1 event.\n' });
  const again = await call('unsubscribe', 'placed', group);
  expect(again).toMatchObject({ code: 1, stderr: expect.stringContaining('has not subscribed') as string });
  expect(partly.stderr + again.stderr).not.toMatch(CONTROL);
});
