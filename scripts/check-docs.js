// Type-checks each TypeScript block of the README and docs against the built package, runs those fenced as "ts run",
// and follows the links between the pages. A block that starts with a comment such as "// jobs.ts" is saved under that
// name, so that the other blocks of its page can import it.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

// Inside the package, so that "signalstalk" resolves through its own exports.
const folder = '.cache/docs';
const pages = [
  'README.md',
  'CHANGELOG.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs', { recursive: true }).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];
const programs = [];
let blocks = 0;

const node = (args, options) => execFileSync(process.execPath, args, options);

function anchorsOf(page) {
  const headings = readFileSync(page, 'utf8').matchAll(/^#+ (.*)/gm);
  return [...headings].map(([, text]) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function checkLinks(page, text) {
  for (const [link, path, anchor] of text.matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)/g)) {
    const target = path ? join(dirname(page), path) : page;
    if (existsSync(target) && (!anchor || anchorsOf(target).includes(anchor))) continue;
    console.error(`${page} has a broken link: ${link}`);
    process.exitCode = 1;
  }
}

rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });

for (const page of pages) {
  const text = readFileSync(page, 'utf8');
  checkLinks(page, text.replace(/^```[^]*?^```/gm, ''));
  for (const { 1: run, 2: code, index } of text.matchAll(/^ *```(?:ts|typescript)( run)?\n([^]*?)^ *```/gm)) {
    const name = /^\/\/ ([\w-]+\.ts)\n/.exec(code)?.[1] ?? `line-${text.slice(0, index).split('\n').length}.ts`;
    const file = join(folder, page.replace(/\.md$/, ''), name);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, `${code}\nexport {};\n`, { flag: 'wx' });
    if (run) programs.push(file);
    blocks++;
  }
}

const compilerOptions = { module: 'nodenext', target: 'es2022', strict: true, skipLibCheck: true, types: ['node'] };
const forNest = { experimentalDecorators: true, emitDecoratorMetadata: true };
writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions: { ...compilerOptions, ...forNest } }));
node(['node_modules/typescript/bin/tsc', '--project', folder], { stdio: 'inherit' });

for (const file of programs) {
  node([file.replace(/\.ts$/, '.js')], { stdio: ['ignore', 'ignore', 'inherit'], timeout: 60_000 });
}
console.log(`Type-checked ${blocks} blocks of ${pages.length} pages, and ran ${programs.length} of them.`);
