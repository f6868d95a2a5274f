import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';

/** A process that runs `worker.js`. One that ends unasked fails the soak. */
export class WorkerProcess {
  #child: ChildProcess | undefined;

  constructor(
    private readonly servers: string[],
    private readonly ledger: string,
    private readonly onCrash: (error: Error) => void,
  ) {}

  async restart() {
    await this.kill();
    const child = fork(new URL('worker.js', import.meta.url), [this.servers.join(), this.ledger], { execArgv: [] });
    this.#child = child;
    child.once('exit', (code, signal) => {
      if (this.#child === child) this.onCrash(new Error(`A worker ended by itself, with ${code ?? String(signal)}.`));
    });
    await Promise.race([once(child, 'message'), once(child, 'exit')]);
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
