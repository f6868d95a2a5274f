import { printable } from '../jobs/log.js';
import { paint, type Style } from './output.js';

/** Text, with or without a style. */
export type Cell = string | readonly [text: string, style: Style | undefined];

/** A column's title. Numbers are aligned to the right. */
export interface Column {
  readonly title: string;
  readonly right?: boolean;
}

/** The lines of a table, titles first. */
export function table(columns: readonly Column[], rows: readonly (readonly Cell[])[]): string[] {
  const cells = [columns.map(({ title }): Cell => [title, 'bold']), ...rows].map((row) =>
    row.map((cell) => {
      const [text, style] = typeof cell === 'string' ? [cell] : cell;
      return { text: printable(text), style };
    }),
  );
  const widths = columns.map((_, index) => cells.reduce((max, row) => Math.max(max, row[index]?.text.length ?? 0), 0));
  return cells.map((row) =>
    row
      .map(({ text, style }, index) => {
        const padding = ' '.repeat((widths[index] ?? 0) - text.length);
        const painted = text && paint(style, text);
        return columns[index]?.right ? padding + painted : painted + padding;
      })
      .join('  ')
      .trimEnd(),
  );
}

/** Seconds in their two largest units, as in "45s", "2m 5s" and "3d 4h". */
export function duration(seconds: number): string {
  const parts = [
    `${Math.floor(seconds / 86_400)}d`,
    `${Math.floor(seconds / 3600) % 24}h`,
    `${Math.floor(seconds / 60) % 60}m`,
    `${Math.floor(seconds) % 60}s`,
  ];
  const first = parts.findIndex((part) => !part.startsWith('0'));
  if (first < 0) return '0s';
  return parts
    .slice(first, first + 2)
    .filter((part) => !part.startsWith('0'))
    .join(' ');
}
