// Draws the main rows as bar charts, each from zero and on its own scale.
import { suites } from '../suites.js';
import { figure, scaleOf } from './tables.js';

/** Title, suite and row of each panel, two to a line. */
const PANELS = [
  ['Emit to 1 listener', 'emit', '1'],
  ['Emit to 3 listeners', 'emit', '3'],
  ['Emit to 10 listeners', 'emit', '10'],
  ['Emit to 3 listeners, 50 objects in play', 'many', '3'],
  ['No-op jobs at concurrency 1', 'jobs', '1'],
  ['No-op jobs at concurrency 64', 'jobs', '64'],
  ['Adding jobs in bulk', 'enqueue', 'bulk'],
  ['Put to handler start, p50', 'latency', 'p50'],
];
const OURS = new Set(['signal', 'emitter', 'signalstalk', 'pool']);

const MARGIN = 20;
const PANEL_WIDTH = 430;
const LABEL_WIDTH = 145;
const BAR_WIDTH = 200;
const HEAD_HEIGHT = 44;
const ROW_HEIGHT = 22;

// It has its own background, so it is legible on a page whose theme is not the system's.
const STYLE = `
text { font: 13px system-ui, sans-serif; fill: #1f2328 }
.title { font-size: 15px; font-weight: 600 } .note { font-size: 12px; fill: #59636e }
.page { fill: #fff } .ours { fill: #2f7de1 } .peer { fill: #b4bcc6 } .range { stroke: #1f2328 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .note { fill: #9da7b3 } .page { fill: #0d1117 } .peer { fill: #586270 } .range { stroke: #e6edf3 }
}`;

function panel(results, [title, suiteId, rowId]) {
  const suite = suites.find(({ id }) => id === suiteId);
  const bars = Object.entries(results.rows(suite).find(({ id }) => id === rowId).cells);
  const largest = Math.max(...bars.map(([, { max }]) => max));
  const width = (value) => Math.round((value / largest) * BAR_WIDTH);
  const shapes = bars.map(
    ([id, { min, median, max }], index) =>
      `<g transform="translate(${LABEL_WIDTH} ${HEAD_HEIGHT + index * ROW_HEIGHT})">` +
      `<text x="-8" y="13" text-anchor="end">${suite.contenders[id]}</text>` +
      `<rect class="${OURS.has(id) ? 'ours' : 'peer'}" width="${width(median)}" height="16" rx="2"/>` +
      `<path class="range" d="M${width(min)} 8H${width(max)}"/>` +
      `<text x="${width(max) + 6}" y="13">${figure(median)}</text></g>`,
  );
  const head = `<text class="title" y="14">${title}</text><text class="note" y="32">${scaleOf(suite)}</text>`;
  return { height: HEAD_HEIGHT + bars.length * ROW_HEIGHT, content: [head, ...shapes].join('\n') };
}

/** The SVG text for a full run. */
export function chart(results) {
  const panels = PANELS.map((each) => panel(results, each));
  const groups = [];
  let top = MARGIN;
  for (let first = 0; first < panels.length; first += 2) {
    const line = panels.slice(first, first + 2);
    for (const [column, { content }] of line.entries()) {
      groups.push(`<g transform="translate(${MARGIN + column * PANEL_WIDTH} ${top})">\n${content}\n</g>`);
    }
    top += Math.max(...line.map(({ height }) => height)) + MARGIN;
  }
  const [width, height] = [2 * (MARGIN + PANEL_WIDTH), top + MARGIN + 6];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">
<title>signalstalk and its peers</title>
<style>${STYLE}
</style>
<rect class="page" width="${width}" height="${height}" rx="8"/>
${groups.join('\n')}
<text class="note" x="${MARGIN}" y="${top + 6}">Blue is signalstalk. A bar is the median, and its line runs from the lowest round to the highest.</text>
</svg>
`;
}
