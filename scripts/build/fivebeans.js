import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const { resolve } = createRequire(import.meta.url);

/** What makes fivebeans' client an ES module with no dependency and no deprecated call. Each must match. */
const EDITS = [
  [
    /^var\s+events = require[^;]*;/g,
    ['events', 'net', 'util'].map((name) => `import ${name} from 'node:${name}';`).join('\n'),
  ],
  // Its own reader of replies never runs here.
  [/yaml\.load\(body\.toString\(\)\)/g, 'body.toString()'],
  [/new Buffer\((?=0\)|self\.buffer\.length)/g, 'Buffer.alloc('],
  [/new Buffer\(/g, 'Buffer.from('],
  [/module\.exports = FiveBeansClient;/g, 'export { FiveBeansClient };'],
];

/** Puts a copy of fivebeans' client, with its licence, in the place of the module that imports it. */
export function includeFivebeans() {
  let code = readFileSync(resolve('fivebeans/lib/client.js'), 'utf8');
  for (const [pattern, replacement] of EDITS) {
    if (code.search(pattern) < 0) throw new Error(`fivebeans' client has changed: nothing matches ${pattern}.`);
    code = code.replace(pattern, replacement);
  }
  const licence = readFileSync(resolve('fivebeans/LICENSE'), 'utf8');
  const notice = `/*! Adapted from the client of fivebeans (https://github.com/ceejbot/fivebeans).\n\n${licence}\n*/`;
  writeFileSync('dist/beanstalk/fivebeans-client.js', `${notice}\n${code}`);
}
