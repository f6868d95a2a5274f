import { expect, it } from 'vitest';
import { runExample } from '../support/run-example.js';

it.each([
  [
    'value-container.ts',
    ['created left', 'created right', 'left: 0 -> 12', 'right: 0 -> 12', 'audit: 12', 'left: 12 -> 48'],
  ],
  ['debounced-search.ts', ['searching for "bean"', 'searching for "beanstalk"']],
  [
    'service-object.ts',
    ['signed up ada@example.com', 'welcome mail to ada@example.com', 'refused: ada@example.com is taken'],
  ],
])('runs the example %s', async (file, lines) => {
  expect((await runExample(file)).trimEnd().split('\n')).toEqual(lines);
});
