import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import { Card } from './controls.js';
import { capital, clock, UNKNOWN } from './format.js';
import type { Point } from './history.js';

/** It is also its class in the legend, and the name of its colour in the style sheet. */
type Line = Exclude<keyof Point, 'time'>;

const SHORTEST_SPAN_SECONDS = 60;

const color = (name: string) => (): string => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const short = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });
const exact = (value: number): string => value.toLocaleString('en', { maximumFractionDigits: value < 100 ? 1 : 0 });

function axes(): uPlot.Axis[] {
  const shared = { stroke: color('muted'), font: '11px system-ui, sans-serif', ticks: { show: false } };
  const times = (_plot: uPlot, ticks: number[], _axis: number, _space: number, step: number): string[] =>
    ticks.map((seconds) => clock(seconds * 1000).slice(0, step < 60 ? 8 : 5));
  return [
    { ...shared, size: 26, space: 84, grid: { show: false }, values: times },
    {
      ...shared,
      size: 44,
      space: 28,
      incrs: Array.from({ length: 10 }, (_, power) => [1, 2, 5].map((step) => step * 10 ** power)).flat(),
      grid: { stroke: color('line'), width: 1 },
      values: (_plot, ticks) => ticks.map((value) => short.format(value)),
    },
  ];
}

function span({ data: [times] }: uPlot): [number, number] {
  const end = times[times.length - 1] ?? Date.now() / 1000;
  return [Math.min(times[0] ?? Infinity, end - SHORTEST_SPAN_SECONDS), end];
}

function plotIn(area: HTMLElement, lines: readonly Line[], onCursor: (index: number) => void): uPlot {
  const series = lines.map((line) => ({
    stroke: color(line),
    fill: () => `${color(line)()}14`,
    width: 2,
    // A dot on the latest figure, so that a chart shows something from its first.
    points: { show: true, size: 6, fill: color(line), filter: ({ data }: uPlot) => [data[0].length - 1] },
  }));
  const options: uPlot.Options = {
    ...{ width: area.clientWidth, height: area.clientHeight, padding: [10, 26, 0, 0] },
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    scales: {
      x: { range: span },
      y: { range: (_plot, _min, max: number | null) => [0, Math.max(4, (max ?? 0) * 1.1)] },
    },
    axes: axes(),
    series: [{}, ...series],
    hooks: { setCursor: [({ cursor }) => onCursor(cursor.idx ?? -1)] },
  };
  return new uPlot(options, [[], ...lines.map(() => [])], area);
}

interface ChartProps extends Readonly<Record<'id' | 'title' | 'unit', string>> {
  readonly lines: readonly Line[];
  readonly points: readonly Point[];
}

/** A chart over time. Its legend has the latest figures, or those under the pointer. */
export function Chart({ id, title, unit, lines, points }: ChartProps): VNode {
  const [area, plot] = [useRef<HTMLDivElement>(null), useRef<uPlot>(null)];
  const [index, setIndex] = useState(-1);
  useLayoutEffect(() => {
    const element = area.current as HTMLElement;
    const made = (plot.current = plotIn(element, lines, setIndex));
    const sizes = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: element.clientHeight }));
    const scheme = matchMedia('(prefers-color-scheme: dark)');
    sizes.observe(element);
    scheme.onchange = () => made.redraw();
    return () => {
      sizes.disconnect();
      scheme.onchange = null;
      made.destroy();
    };
  }, []);
  useLayoutEffect(() => {
    plot.current?.setData([
      points.map(({ time }) => time / 1000),
      ...lines.map((line) => points.map((point) => point[line])),
    ]);
  }, [points]);

  const figures = lines.map((line) => {
    const value = points.at(index)?.[line];
    return (
      <span class={`series ${line}`}>
        {capital(line)} <b>{typeof value === 'number' ? exact(value) : UNKNOWN}</b>
      </span>
    );
  });
  return (
    <Card id={id} title={[title, ' ', <small>{unit}</small>]} tools={<p class="legend">{figures}</p>}>
      <div ref={area} class="plot" aria-hidden="true" />
    </Card>
  );
}
