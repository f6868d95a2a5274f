import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { basename } from 'node:path';

/** A process that runs a script, which sends a message once it has started. One that ends unasked fails the soak. */
export class WorkerProcess {
  #child: ChildProcess | undefined;

  constructor(
    private readonly script: URL,
    private readonly args: string[],
    private readonly onCrash: (error: Error) => void,
  ) {}

  get pid() {
    return this.#child?.pid;
  }

  async restart() {
    await this.kill();
    const child = fork(this.script, this.args, { execArgv: [] });
    this.#child = child;
    child.once('exit', (code, signal) => {
      const role = basename(this.script.pathname, '.js');
      if (this.#child === child) this.onCrash(new Error(`A ${role} ended by itself, with ${code ?? String(signal)}.`));
    });
    await Promise.race([once(child, 'message'), once(child, 'exit')]);
  }

  /** SIGSTOP freezes it, and SIGCONT thaws it. */
  signal(name: NodeJS.Signals) {
    this.#child?.kill(name);
  }

  async kill() {
    await this.#end('SIGKILL');
  }

  /** Asks it to stop, as a deploy does. */
  async stop() {
    const code = await this.#end('SIGTERM');
    if (code !== 0) throw new Error(`A worker that was asked to stop ended with ${String(code)}.`);
  }

  async #end(signal: NodeJS.Signals) {
    const child = this.#child;
    this.#child = undefined;
    if (child?.kill(signal)) await once(child, 'exit');
    return child?.exitCode;
  }
}
