import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { accepts, freePort } from './ports.js';

export interface BeanstalkdOptions {
  /** Keeps jobs on disk, so that they outlive `kill`. */
  binlog?: boolean;
  maxJobSize?: number;
  /** Listens on the Unix socket at this path, and not on its port. */
  path?: string;
}

/** A disposable beanstalkd process on a free loopback port, or on a socket. */
export class Beanstalkd {
  readonly address: string;
  /** The folder of its binlog, if it has one. */
  readonly binlog: string | undefined;
  readonly #args: string[];
  readonly #listensOn: number | string;
  #process: ChildProcess | undefined;

  private constructor(
    private readonly binary: string,
    readonly port: number,
    { binlog, maxJobSize, path }: BeanstalkdOptions,
  ) {
    this.address = path ? `unix:${path}` : `127.0.0.1:${port}`;
    this.#listensOn = path ?? port;
    this.binlog = binlog ? mkdtempSync(join(tmpdir(), 'signalstalk-binlog-')) : undefined;
    this.#args = path ? ['-l', this.address] : ['-l', '127.0.0.1', '-p', String(port)];
    if (this.binlog) this.#args.push('-b', this.binlog);
    if (maxJobSize) this.#args.push('-z', String(maxJobSize));
  }

  static async start(binary: string, options: BeanstalkdOptions = {}) {
    const server = new Beanstalkd(binary, await freePort(), options);
    await server.restart();
    return server;
  }

  /** Kills it if it runs, and starts it on the same port and binlog. */
  async restart() {
    await this.kill();
    const child = spawn(this.binary, this.#args, { stdio: 'ignore' });
    this.#process = child;
    await once(child, 'spawn');
    while (!(await accepts(this.#listensOn))) {
      if (child.exitCode !== null) throw new Error(`beanstalkd exited with ${child.exitCode} on ${this.address}`);
      await pause(2);
    }
  }

  /** SIGSTOP freezes it, SIGCONT thaws it and SIGUSR1 makes it drain. */
  signal(name: NodeJS.Signals) {
    this.#process?.kill(name);
  }

  async kill() {
    const child = this.#process;
    this.#process = undefined;
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }

  async close() {
    await this.kill();
    if (this.binlog) rmSync(this.binlog, { recursive: true, force: true });
  }
}
