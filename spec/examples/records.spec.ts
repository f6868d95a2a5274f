import { expect, it } from 'vitest';
import { runExample } from '../support/run-example.js';

it('runs a job for the record that committed, and none for the one that rolled back', async () => {
  expect((await runExample('committed-record.ts')).trim().split('\n')).toEqual([
    'inserted ada@example.com',
    'inserted grace@example.com',
    'rolled back: card declined',
    'welcomed ada@example.com',
  ]);
});

it('ships the order whose webhook has come, and refunds the other', async () => {
  const lines = (await runExample('wait-for-webhook.ts')).trimEnd().split('\n');
  expect(lines.sort()).toEqual(['charged for order 1', 'charged for order 2', 'refunded order 2', 'shipped order 1']);
});
