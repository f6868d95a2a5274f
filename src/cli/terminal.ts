import { stripVTControlCharacters } from 'node:util';
import { fromEvent, type Subscription } from 'rxjs';
import { commandTimings } from '../common/timings.js';
import { isTerminal } from './output.js';

// A screen of its own, with no cursor.
const ENTER = '\x1b[?1049h\x1b[?25l';
const LEAVE = '\x1b[?25h\x1b[?1049l';
const HOME = '\x1b[H';
const CLEAR_LINE = '\x1b[2K';
const CLEAR_BELOW = '\x1b[J';

const BAR_WIDTH = 30;

/** One line on standard error that is drawn over and over, if that is a terminal. A quick run shows none. */
export class Progress {
  #drawnAt = performance.now();
  #visible = false;

  /** `fraction` is from 0 to 1, or undefined where the end is not known. */
  show(label: string, fraction: number | undefined, detail: string): void {
    if (!isTerminal(process.stderr) || performance.now() - this.#drawnAt < commandTimings.redrawMs) return;
    this.#drawnAt = performance.now();
    this.#visible = true;
    // A line that wraps could not be drawn over.
    const room = (process.stderr.columns || 80) - 1;
    const parts = fraction === undefined ? [label, detail] : [label, bar(Math.min(1, fraction), room), detail];
    process.stderr.write(`\r${CLEAR_LINE}${parts.join(' ').slice(0, room)}`);
  }

  clear(): void {
    if (this.#visible) process.stderr.write(`\r${CLEAR_LINE}`);
    this.#visible = false;
  }
}

function bar(fraction: number, room: number): string {
  const width = Math.min(BAR_WIDTH, Math.floor(room / 3));
  const filled = '█'.repeat(Math.floor(fraction * width)).padEnd(width, '░');
  return `${filled} ${String(Math.floor(fraction * 100)).padStart(3)}%`;
}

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
