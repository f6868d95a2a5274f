// Rewrites a group's generated part of docs/contributing/performance.md, and its chart.
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, machine, totalmem, type } from 'node:os';
import { chart } from './chart.js';
import { tables } from './tables.js';

const fromRoot = (path) => new URL(`../../${path}`, import.meta.url);
const manifest = (folder) => JSON.parse(readFileSync(fromRoot(`${folder}/package.json`), 'utf8'));

function conditions(group, { rounds, servers }) {
  const peers = group.peers.map((name) => `bench/node_modules/${name}`);
  const packages = ['.', 'node_modules/rxjs', ...peers].map(manifest).map(({ name, version }) => `${name} ${version}`);
  const memory = Math.round(totalmem() / 2 ** 30);
  return [
    `- Rounds: ${rounds}. A cell is the median, with the lowest and highest round in brackets.`,
    `- Hardware: ${cpus()[0].model}, ${availableParallelism()} cores, ${memory} GiB, ${type()} ${machine()}.`,
    `- Software: ${[`Node ${process.versions.node}`, ...servers, ...packages].join(', ')}.`,
  ].join('\n');
}

export async function writePage(results, group, run) {
  const path = fromRoot('docs/contributing/performance.md');
  const page = readFileSync(path, 'utf8');
  const [first, last] = [`<!-- ${group.name}: written by \`${group.command}\` -->`, `<!-- end of ${group.name} -->`];
  const [start, end] = [page.indexOf(first), page.indexOf(last)];
  if (start < 0 || end < start) throw new Error(`performance.md needs the lines ${first} and ${last}.`);

  const image = group.chart ? [`![Bar charts of the main rows of the tables below](${group.chart.file})`] : [];
  const generated = [first, ...image, conditions(group, run), await tables(results, group.suites)].join('\n\n');
  writeFileSync(path, `${page.slice(0, start)}${generated}\n${page.slice(end)}`);
  if (group.chart) writeFileSync(fromRoot(`docs/contributing/${group.chart.file}`), chart(results, group));
}
