// Compares the built package's public API with the reports in spec/api. With --write it updates them.
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { mkdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';

const write = process.argv.includes('--write');
const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries(exports).filter(([, target]) => target.require);
const reference = ['exports', 'errors'].map((page) => readFileSync(`docs/reference/${page}.md`, 'utf8')).join();
mkdirSync('spec/api', { recursive: true });

for (const [path, target] of entries) {
  const { types } = target.require;
  const name = path === '.' ? 'signalstalk' : path.slice(2);
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: resolve(types),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', target: 'es2023', strict: true, skipLibCheck: true, types: ['node'] },
          files: [resolve(types)],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: resolve('spec/api'),
        reportTempFolder: resolve('.cache/api'),
        // A type that a signature mentions is part of the promise, exported or not.
        includeForgottenExports: true,
      },
      messages: { compilerMessageReporting: { default: { logLevel: 'error' } } },
    },
  });
  if (!Extractor.invoke(config, { localBuild: write, printApiReportDiff: !write }).succeeded) {
    console.error(`The API of ${name} has changed. If that is meant, run "npm run check:api -- --write".`);
    process.exitCode = 1;
  }

  const report = readFileSync(`.cache/api/${name}.api.md`, 'utf8');
  const names = report.matchAll(/^export (?:abstract )?\w+ (\w+)/gm);
  const codes = report.matchAll(/readonly code = "(\w+)"/g);
  for (const [, word] of [...names, ...codes]) {
    if (new RegExp(`\`${word}\\b`).test(reference)) continue;
    console.error(`docs/reference does not mention ${word} of ${name}.`);
    process.exitCode = 1;
  }
}
