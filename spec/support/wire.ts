import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

export interface WireReply {
  line: string;
  body: Buffer;
}

/** A bare protocol client that shares no code with the product: what another tool would see and do. */
export class Wire {
  #buffer = Buffer.alloc(0);
  readonly #waiting: ((reply: WireReply) => void)[] = [];

  private constructor(readonly socket: Socket) {
    socket.on('error', () => undefined);
    socket.on('data', (chunk: Buffer) => {
      this.#buffer = Buffer.concat([this.#buffer, chunk]);
      this.#deliver();
    });
  }

  /** Connects until the current spec ends. */
  static async open(address: string) {
    const socket = connect({ host: '127.0.0.1', port: Number(address.split(':').at(-1)), noDelay: true });
    onTestFinished(() => void socket.destroy());
    await once(socket, 'connect');
    return new Wire(socket);
  }

  #deliver() {
    while (this.#waiting.length > 0) {
      const end = this.#buffer.indexOf('\r\n');
      if (end < 0) return;
      const line = this.#buffer.toString('latin1', 0, end);
      const size = /^(?:OK|RESERVED \d+|FOUND \d+) (\d+)$/.exec(line)?.[1];
      const next = end + 2 + (size ? Number(size) + 2 : 0);
      if (this.#buffer.length < next) return;
      const body = this.#buffer.subarray(end + 2, end + 2 + Number(size ?? 0));
      this.#buffer = this.#buffer.subarray(next);
      this.#waiting.shift()!({ line, body });
    }
  }

  /** The next reply, without sending anything. */
  read() {
    return new Promise<WireReply>((resolve) => {
      this.#waiting.push(resolve);
      this.#deliver();
    });
  }

  send(command: string) {
    this.socket.write(`${command}\r\n`);
    return this.read();
  }

  /** Stores a body as it is, and returns its id. */
  async put(tube: string, body: string | Uint8Array, { pri = 65536, delay = 0, ttr = 120 } = {}) {
    const bytes = Buffer.from(body);
    void this.send(`use ${tube}`);
    this.socket.write(Buffer.concat([Buffer.from(`put ${pri} ${delay} ${ttr} ${bytes.length}\r\n`), bytes]));
    const { line } = await this.send('');
    if (!line.startsWith('INSERTED ')) throw new Error(`put answered ${line}`);
    return Number(line.slice('INSERTED '.length));
  }

  /** The reply to `stats`, `stats-tube name` or `stats-job id`, or undefined for NOT_FOUND. */
  async stats(command = 'stats'): Promise<Record<string, string> | undefined> {
    const { line, body } = await this.send(command);
    if (line === 'NOT_FOUND') return undefined;
    const pairs = [...body.toString().matchAll(/^([\w-]+): "?(.*?)"?$/gm)];
    return Object.fromEntries(pairs.map(([, key, value]) => [key!, value!]));
  }

  /** How many jobs of a tube are in each state. */
  async counts(tube: string) {
    const stats = await this.stats(`stats-tube ${tube}`);
    const count = (state: string) => Number(stats?.[`current-jobs-${state}`] ?? 0);
    return { ready: count('ready'), reserved: count('reserved'), delayed: count('delayed'), buried: count('buried') };
  }
}
