import { describe, expect, it } from 'vitest';
import { serverProcess } from '../support/servers.js';
import { runExample } from '../support/run-example.js';
import { needs } from '../support/tiers.js';
import { Wire } from '../support/wire.js';

const linesOf = async (file: string, env?: NodeJS.ProcessEnv) => (await runExample(file, env)).trimEnd().split('\n');

describe('the sign-up example', () => {
  const story = [
    ...['ada@example.com', 'robot@example.test', 'grace@example.com', 'nobody@example.com'].flatMap((email) => [
      `before     ${email}`,
      `after      ${email}`,
    ]),
    'completed  mail to ada@example.com, attempt 1',
    'retrying   mail to grace@example.com, attempt 1',
    'completed  mail to grace@example.com, attempt 2',
    'retrying   mail to nobody@example.com, attempt 1',
    'failed     mail to nobody@example.com, attempt 2',
    'buried     ["example.welcome",{"to":"nobody@example.com"}]: no such mailbox',
  ];

  it('runs on the embedded server', async () => {
    expect(await linesOf('signup.ts', { BEANSTALK_URL: '' })).toEqual(['Using the embedded server', ...story]);
  });

  it('runs on the server of BEANSTALK_URL, and leaves nothing behind', needs('beanstalkd'), async () => {
    const { address } = await serverProcess();
    const lines = await linesOf('signup.ts', { BEANSTALK_URL: `beanstalk://${address}/` });
    expect(lines).toEqual(['Using BEANSTALK_URL', ...story]);
    const stats = await (await Wire.open(address)).stats();
    expect(stats).toMatchObject({ 'total-jobs': '4', 'cmd-delete': '4' });
  });
});

describe('the job stream examples', () => {
  it('indexes every document once, in batches of at most three', async () => {
    const lines = await linesOf('batches.ts');
    const batches = lines.filter((line) => line.startsWith('indexing')).map((line) => line.match(/\d/g)!);
    expect(batches.flat().join('')).toBe('1234567');
    expect(Math.max(...batches.map(({ length }) => length))).toBe(3);
    expect(lines.filter((line) => line.startsWith('completed'))).toHaveLength(7);
  });

  it('keeps the order within each key, and runs the keys side by side', async () => {
    const lines = await linesOf('order-per-key.ts');
    for (const account of ['A', 'B']) {
      const steps = [1, 2, 3].flatMap((step) => [`start ${account}${step}`, `end ${account}${step}`]);
      expect(lines.filter((line) => line.includes(account))).toEqual(steps);
    }
    expect(lines.indexOf('start B1')).toBeLessThan(lines.indexOf('end A3'));
  });

  it('retries in the process within each attempt, and is cancelled at its time limit', async () => {
    expect(await linesOf('quick-retry.ts')).toEqual([
      ...['request 1', 'request 2', 'request 3', '/flaky attempt 1: retrying (Error)'],
      ...['request 4', 'request 5', '/flaky attempt 2: completed (200)'],
      ...['request cancelled', '/silent attempt 1: failed (JobTimeoutError)'],
    ]);
  });

  it('finishes the running job when it stops, and leaves the rest', async () => {
    const lines = await linesOf('graceful-stop.ts');
    expect(lines.toSorted()).toEqual(['3 left for the next worker', 'completed 1', 'completed 2', 'stopping']);
    expect(lines.indexOf('stopping')).toBeLessThan(lines.indexOf('completed 2'));
  });

  it('tests a delayed job and its retry without waiting', async () => {
    expect(await linesOf('testing-a-handler.ts')).toEqual(['retrying, completed']);
  });
});
