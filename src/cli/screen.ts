import { stripVTControlCharacters } from 'node:util';
import { fromEvent, type Subscription } from 'rxjs';

// A screen of its own, with no cursor.
const ENTER = '\x1b[?1049h\x1b[?25l';
const LEAVE = '\x1b[?25h\x1b[?1049l';
const HOME = '\x1b[H';
const CLEAR_LINE = '\x1b[2K';
const CLEAR_BELOW = '\x1b[J';

/** A line that wraps would scroll the top away. It loses its colours when it is cut. */
function cut(line: string, columns: number): string {
  const plain = stripVTControlCharacters(line);
  return plain.length > columns ? `${plain.slice(0, columns - 1)}…` : line;
}

/** Takes over the terminal to show one frame after another, until it is closed. */
export class Screen {
  readonly #resizes: Subscription;
  #lines: readonly string[] = [];

  constructor() {
    process.stdout.write(ENTER);
    this.#resizes = fromEvent(process.stdout, 'resize').subscribe(() => this.show(this.#lines));
  }

  show(lines: readonly string[]): void {
    this.#lines = lines;
    const room = Math.max(2, (process.stdout.rows || Infinity) - 1);
    const fitting =
      lines.length > room ? [...lines.slice(0, room - 1), `… ${lines.length - room + 1} more lines`] : lines;
    process.stdout.write(
      HOME +
        fitting.map((line) => `${CLEAR_LINE}${cut(line, process.stdout.columns || Infinity)}\n`).join('') +
        CLEAR_BELOW,
    );
  }

  close(): void {
    this.#resizes.unsubscribe();
    process.stdout.write(LEAVE);
  }
}
