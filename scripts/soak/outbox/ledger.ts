import { closeSync, openSync, readFileSync } from 'node:fs';

/** The ledger, read as it grows. `child.js` writes it. */
export class Ledger {
  /** The words of each line, in the order of the events. */
  readonly entries: string[][] = [];
  /** The jobs whose handler has reached its end. */
  readonly worked = new Set<string | undefined>();
  /** The process id of the relay that last had the lease. */
  leader: number | undefined;
  readonly #file: number;
  #rest = '';

  constructor(path: string) {
    this.#file = openSync(path, 'a+');
  }

  /** Reads what has been added since the last call. */
  catchUp() {
    const lines = (this.#rest + readFileSync(this.#file, 'latin1')).split('\n');
    // The last line may still be on its way.
    this.#rest = lines.at(-1)?.endsWith(' .') ? '' : (lines.pop() ?? '');
    for (const line of lines) {
      const words = line.split(' ');
      if (words.pop() !== '.') continue;
      this.entries.push(words);
      if (words[0] === 'worked') this.worked.add(words[1]);
      if (words[0] === 'leads') this.leader = Number(words[1]);
    }
    return this;
  }

  /** The rest of each line that notes this step. */
  all(step: string) {
    return this.entries.filter(([first]) => first === step).map((words) => words.slice(1));
  }

  close() {
    closeSync(this.#file);
  }
}
