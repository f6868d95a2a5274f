// These replies look like YAML, but a YAML parser would turn the tube "007" into 7. They are only flat lines.

const ZERO = 48;

/** beanstalkd quotes some values, and more of them from version 1.13. */
const unquote = (value: string): string => (value.startsWith('"') ? value.slice(1, -1) : value);

/** What starts the line of each key that has been asked for. Joining it anew would cost more than finding it. */
const labels = new Map<string, string>();

/** The `key: value` lines of a stats reply. A value is looked up when it is asked for. */
export class Stats {
  readonly #lines: string;

  constructor(body: Buffer) {
    this.#lines = body.toString('latin1');
  }

  /** The value of `key`, or '' if this server does not report it. */
  text(key: string): string {
    const start = this.#valueAt(key);
    return start < 0 ? '' : unquote(this.#lines.slice(start, this.#lines.indexOf('\n', start)));
  }

  /** The value of `key` as a whole number, or 0 if this server does not report it. */
  number(key: string): number {
    const start = this.#valueAt(key);
    if (start < 0) return 0;
    for (let at = start, number = 0; ; at++) {
      const digit = this.#lines.charCodeAt(at) - ZERO;
      if (!(digit >= 0 && digit <= 9)) return number;
      number = number * 10 + digit;
    }
  }

  #valueAt(key: string): number {
    let label = labels.get(key);
    if (label === undefined) labels.set(key, (label = `\n${key}: `));
    const at = this.#lines.indexOf(label);
    return at < 0 ? at : at + label.length;
  }
}

/** The `- name` lines of a list reply. */
export function readList(body: Buffer): string[] {
  return body
    .toString('latin1')
    .split('\n')
    .filter((line) => line.startsWith('- '))
    .map((line) => unquote(line.slice(2)));
}
