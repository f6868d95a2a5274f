// Draws the main rows as bar charts, each from zero and on its own scale.
import { figure, scaleOf } from './tables.js';

const OURS = new Set(['signal', 'emitter', 'signalstalk', 'prefetch', 'stream', 'pool']);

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

function panel(results, suites, [title, suiteId, rowId]) {
  const suite = suites.find(({ id }) => id === suiteId);
  const bars = Object.entries(results.rows(suite).find(({ id }) => id === rowId).cells);
  const largest = Math.max(...bars.map(([, { max }]) => max));
  const width = (value) => Math.round((value / largest) * BAR_WIDTH);
  const shapes = bars.map(
    ([id, { min, median, max }], index) =>
      `<g transform="translate(${LABEL_WIDTH} ${HEAD_HEIGHT + index * ROW_HEIGHT})">` +
      `<text x="-8" y="13" text-anchor="end">${suite.contenders[id].replaceAll('`', '')}</text>` +
      `<rect class="${OURS.has(id) ? 'ours' : 'peer'}" width="${width(median)}" height="16" rx="2"/>` +
      `<path class="range" d="M${width(min)} 8H${width(max)}"/>` +
      `<text x="${width(max) + 6}" y="13">${figure(median)}</text></g>`,
  );
  const head = `<text class="title" y="14">${title}</text><text class="note" y="32">${scaleOf(suite)}</text>`;
  return { height: HEAD_HEIGHT + bars.length * ROW_HEIGHT, content: [head, ...shapes].join('\n') };
}

/** The SVG text for a group that ran in full, with two panels to a line. */
export function chart(results, group) {
  const panels = group.chart.panels.map((each) => panel(results, group.suites, each));
  const placed = [];
  let top = MARGIN;
  for (let first = 0; first < panels.length; first += 2) {
    const line = panels.slice(first, first + 2);
    for (const [column, { content }] of line.entries()) {
      placed.push(`<g transform="translate(${MARGIN + column * PANEL_WIDTH} ${top})">\n${content}\n</g>`);
    }
    top += Math.max(...line.map(({ height }) => height)) + MARGIN;
  }
  const [width, height] = [2 * (MARGIN + PANEL_WIDTH), top + MARGIN + 6];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">
<title>signalstalk and its peers</title>
<style>${STYLE}
</style>
<rect class="page" width="${width}" height="${height}" rx="8"/>
${placed.join('\n')}
<text class="note" x="${MARGIN}" y="${top + 6}">Blue is signalstalk. A bar is the median, and its line runs from the lowest round to the highest.</text>
</svg>
`;
}
