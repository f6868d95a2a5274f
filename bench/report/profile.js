import { readFileSync } from 'node:fs';
import { relative } from 'node:path';

const LINES = 30;

/** The functions of a CPU profile that took the most time themselves, as text. */
export function hottest(path) {
  const { nodes } = JSON.parse(readFileSync(path, 'utf8'));
  const hits = new Map();
  let total = 0;
  for (const { callFrame, hitCount } of nodes) {
    const { functionName, url, lineNumber } = callFrame;
    const place = url ? `${url.replace(/.*\/node_modules\/|.*\/(?=dist\/|bench\/)/, '')}:${lineNumber + 1}` : '';
    const name = `${functionName || '(anonymous)'} ${place}`;
    hits.set(name, (hits.get(name) ?? 0) + hitCount);
    total += hitCount;
  }
  const top = [...hits].sort(([, a], [, b]) => b - a).slice(0, LINES);
  const lines = top.map(([name, count]) => `${((100 * count) / total).toFixed(1).padStart(6)}%  ${name}`);
  return [`Self time in ${relative('.', path)}, start-up and warm-up included:`, ...lines, ''].join('\n');
}
