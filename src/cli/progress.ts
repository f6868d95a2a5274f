import { commandTimings } from '../common/timings.js';
import { isTerminal } from './output.js';

const BAR_WIDTH = 30;
const CLEAR_LINE = '\r\x1b[2K';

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
    process.stderr.write(CLEAR_LINE + parts.join(' ').slice(0, room));
  }

  clear(): void {
    if (this.#visible) process.stderr.write(CLEAR_LINE);
    this.#visible = false;
  }
}

function bar(fraction: number, room: number): string {
  const width = Math.min(BAR_WIDTH, Math.floor(room / 3));
  const filled = '█'.repeat(Math.floor(fraction * width)).padEnd(width, '░');
  return `${filled} ${String(Math.floor(fraction * 100)).padStart(3)}%`;
}
