import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import { accepts } from '../../../spec/support/ports.js';
import { parseAddress } from '../../../src/beanstalk/address.js';
import { Connection } from '../../../src/beanstalk/connection.js';

export const HOST = '127.0.0.1';

/** A beanstalkd that keeps its port and its flags from one start to the next. One that ends unasked fails the soak. */
export class Server {
  readonly address: string;
  #child: ChildProcess | undefined;

  constructor(
    private readonly binary: string,
    readonly port: number,
    private readonly flags: string[],
    private readonly onCrash: (error: Error) => void,
  ) {
    this.address = `${HOST}:${port}`;
  }

  /** Resolves to a connection, which lasts until the next stop. */
  async start() {
    const child = spawn(this.binary, ['-l', HOST, '-p', String(this.port), ...this.flags], { stdio: 'ignore' });
    this.#child = child;
    child.once('exit', (code, signal) => {
      if (this.#child === child) this.onCrash(new Error(`beanstalkd ended by itself, with ${code ?? String(signal)}.`));
    });
    while (!(await accepts(this.port)) && (child.exitCode ?? child.signalCode) === null) await pause(2);
    return new Connection(parseAddress('server', this.address), { timeoutMs: 30_000, log: () => undefined });
  }

  /** From now until its next start, it refuses new jobs. */
  drain() {
    this.#child?.kill('SIGUSR1');
  }

  async stop(signal: NodeJS.Signals) {
    const child = this.#child;
    this.#child = undefined;
    if (child?.kill(signal)) await once(child, 'exit');
  }
}
