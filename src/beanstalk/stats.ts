// These replies look like YAML, but a YAML parser would turn the tube "007" into 7. They are only flat lines.

/** beanstalkd quotes some values, and more of them from version 1.13. */
const unquote = (value: string): string => (value.startsWith('"') ? value.slice(1, -1) : value);

/** The `key: value` lines of a stats reply. A value is looked up when it is asked for. */
export class Stats {
  readonly #lines: string;

  constructor(body: Buffer) {
    this.#lines = body.toString('latin1');
  }

  /** The value of `key`, or '' if this server does not report it. */
  text(key: string): string {
    const label = this.#lines.indexOf(`\n${key}: `);
    if (label < 0) return '';
    const start = label + key.length + 3;
    return unquote(this.#lines.slice(start, this.#lines.indexOf('\n', start)));
  }

  /** The value of `key`, or 0 if this server does not report it. */
  number(key: string): number {
    return Number(this.text(key));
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
