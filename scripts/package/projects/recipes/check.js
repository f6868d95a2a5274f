// Checks each block of the installed package's docs/events/recipes.md. A program must print the text block under it, or assert
// and print nothing. A component is compiled by its framework's tools, and mounted in Chromium.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { after, before, describe, it } from 'node:test';
import { bundle, checkComponent, launch } from './browser.js';

/** By the label of the block's fence: where to save the block, what compiles it, and the module that mounts it. */
const frameworks = {
  tsx: { file: 'react/Temperature.tsx', compiler: 'tsc --project react', entry: 'react/mount.tsx' },
  vue: { file: 'vue/Temperature.vue', compiler: 'vue-tsc --project vue', entry: 'vue/mount.ts' },
  'ts angular': { file: 'angular/temperature.ts', compiler: 'ngc --project angular', entry: 'angular/out/mount.js' },
  svelte: {
    file: 'svelte/Temperature.svelte',
    compiler: 'svelte-check --workspace svelte --tsconfig tsconfig.json --fail-on-warnings',
    entry: 'svelte/mount.svelte.ts',
  },
};

/** Runs a script with Node, and returns what it printed. It must succeed, and print no errors. */
function run(...args) {
  const { status, stdout, stderr, error } = spawnSync(process.execPath, args, { encoding: 'utf8', timeout: 120_000 });
  assert.ok(status === 0 && stderr === '', `${args.join(' ')} failed. ${error ?? ''}\n${stdout}${stderr}`);
  return stdout;
}

const compile = (command) => run(...`node_modules/.bin/${command}`.split(' '));

const programs = [];
const components = [];
for (const section of readFileSync('node_modules/signalstalk/docs/events/recipes.md', 'utf8').split(/^#+ /m)) {
  const title = section.split('\n', 1)[0];
  const blocks = [...section.matchAll(/^ *```(.*)\n([^]*?)^ *```/gm)];
  const [code, prints = ''] = blocks.map((block) => block[2]);
  const labels = blocks.map((block) => block[1]).join(', ');

  if (labels === 'ts run, text' || (labels === 'ts run' && /^assert\b/m.test(code))) {
    programs.push({ title, code, prints, path: `programs/${title.toLowerCase().replace(/\W+/g, '-')}` });
  } else if (Object.hasOwn(frameworks, labels)) {
    components.push({ title, code, ...frameworks[labels] });
  } else {
    assert.equal(labels, '', `"${title}" must have a program and its output, a program that asserts, or a component.`);
  }
}
assert.notEqual(programs.length, 0, 'The page has no programs.');
assert.equal(
  new Set(components.map(({ file }) => file)).size,
  Object.keys(frameworks).length,
  'A component is missing.',
);

describe('programs', () => {
  before(() => {
    for (const { path, code } of programs) writeFileSync(`${path}.ts`, code);
    compile('tsc --project programs');
  });

  for (const { title, path, prints } of programs) it(title, () => assert.equal(run(`${path}.js`), prints));
});

describe('components', () => {
  let browser;
  before(async () => (browser = await launch()));
  after(() => browser?.close());

  for (const { title, code, file, compiler, entry } of components) {
    it(title, async () => {
      writeFileSync(file, code);
      compile(compiler);
      await checkComponent(browser, await bundle(entry));
    });
  }
});
