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
