import { expect, it } from 'vitest';
import { runExample } from '../support/run-example.js';

it('the NestJS example vetoes one request, and retries the job of the other', async () => {
  const lines = (await runExample('nestjs.ts')).trimEnd().split('\n');
  // The first attempt and the response to its request come in either order.
  expect(lines.filter((line) => line.startsWith('POST'))).toEqual(['POST ada: 400', 'POST ada@example.com: 201']);
  expect(lines.filter((line) => !line.startsWith('POST'))).toEqual([
    'mail to ada@example.com, attempt 1',
    'retrying',
    'mail to ada@example.com, attempt 2',
    'completed',
  ]);
});
