import { printable } from '../jobs/internal/index.js';
import { paint, type Style } from './output.js';

/** Text, with or without a style. */
export type Cell = string | readonly [text: string, style: Style | undefined];

/** A column's title. Numbers are aligned to the right. */
export interface Column {
  readonly title: string;
  readonly right?: boolean;
}

/** A table that is printed in parts. A column widens when a later part needs more room. */
export class TextTable {
  readonly #columns: readonly Column[];
  readonly #stream: NodeJS.WriteStream;
  #widths: readonly number[] | undefined;

  /** `stream` decides whether it gets colour. */
  constructor(columns: readonly Column[], stream: NodeJS.WriteStream = process.stdout) {
    this.#columns = columns;
    this.#stream = stream;
  }

  /** The lines of some more rows. The first call gives the titles too. */
  lines(rows: readonly (readonly Cell[])[]): string[] {
    const titles = this.#widths ? [] : [this.#columns.map(({ title }): Cell => [title, 'bold'])];
    const cells = [...titles, ...rows].map((row) =>
      row.map((cell) => {
        const [text, style] = typeof cell === 'string' ? [cell] : cell;
        return { text: printable(text), style };
      }),
    );
    const widths = this.#columns.map((_, index) =>
      cells.reduce((max, row) => Math.max(max, row[index]?.text.length ?? 0), this.#widths?.[index] ?? 0),
    );
    this.#widths = widths;
    return cells.map((row) =>
      row
        .map(({ text, style }, index) => {
          const padding = ' '.repeat((widths[index] ?? 0) - text.length);
          const painted = text && paint(style, text, this.#stream);
          return this.#columns[index]?.right ? padding + painted : painted + padding;
        })
        .join('  ')
        .trimEnd(),
    );
  }
}

/** The lines of a whole table, titles first. */
export function table(columns: readonly Column[], rows: readonly (readonly Cell[])[]): string[] {
  return new TextTable(columns).lines(rows);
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
