import { type ChildProcess, fork } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { firstValueFrom, fromEvent, merge, timer } from 'rxjs';
import { processTimings } from '../../../common/timings.js';
import type { Failure } from '../../errors.js';
import type { Task } from '../work-options.js';
import type { WorkerStatus } from '../worker-state.js';
import { type BlockReport, type ChildMessage, HURRY, WATCHDOG_FD } from './messages.js';
import { passLines } from './pass-lines.js';

const PROGRAM = fileURLToPath(new URL('./child.js', import.meta.url));

/** Why a child is gone. `how` ends the sentence "Process 123 ...". */
export type Exit =
  | { readonly type: 'finished' | 'retired' }
  | { readonly type: 'failed'; readonly failure: Failure }
  | { readonly type: 'died'; readonly how: string; readonly code?: number | null; readonly signal?: string | null };

/** What a child needs of its parent. */
export interface ProcessOwner {
  onMessage(message: ChildMessage): void;
  /** The child is ended once this has resolved. */
  beforeEnding(report: BlockReport): Promise<void>;
}

/** One child, as its parent sees it. */
export class WorkerProcess {
  status: WorkerStatus = 'loading';
  loaded = false;
  /** Resolves once it is gone and its output has been passed on. */
  readonly exited: Promise<Exit>;
  readonly #child: ChildProcess;
  readonly #owner: ProcessOwner;
  /** What it said, or what was done to it. */
  #exit: Exit | undefined;
  #unanswered: NodeJS.Timeout | undefined;

  constructor(task: Task, owner: ProcessOwner) {
    // A terminal takes each write whole, and the child can tell that it has one.
    const [out, err] = [process.stdout, process.stderr].map((stream) => (stream.isTTY ? 'inherit' : 'pipe'));
    const child = (this.#child = fork(PROGRAM, [JSON.stringify(task)], {
      stdio: ['inherit', out, err, 'ipc', 'pipe'],
    }));
    this.#owner = owner;
    this.exited = this.#waitForExit();
    // With no pid it did not start, and may have no pipes.
    if (child.pid === undefined) return;
    if (child.stdout) passLines(child.stdout, process.stdout);
    if (child.stderr) passLines(child.stderr, process.stderr);
    child.on('message', (message) => this.#take((Object(message) as { signalstalk?: ChildMessage }).signalstalk));
    createInterface(child.stdio[WATCHDOG_FD] as Readable)
      .on('error', () => undefined)
      .once('line', (line) => void this.#endBlocked(line));
  }

  get name(): string {
    return this.#child.pid === undefined ? 'A process' : `Process ${this.#child.pid}`;
  }

  signal(name: NodeJS.Signals): void {
    if (this.#child.pid !== undefined) this.#child.kill(name);
  }

  /** Has it hand its jobs back now, or ends it if it cannot. */
  hurry(): void {
    if (this.#child.connected) this.#child.send(HURRY, () => undefined);
    this.#unanswered ??= setTimeout(
      () => this.#end('it did not answer when it was to stop'),
      processTimings.answerMs,
    ).unref();
  }

  #take(message: ChildMessage | undefined): void {
    if (!message) return;
    if (message.type === 'loaded') this.loaded = true;
    else if (message.type === 'status') this.status = message.status;
    else if (message.type === 'hurrying') this.#unanswered?.refresh();
    else if (['finished', 'retired', 'failed'].includes(message.type)) this.#exit = message as Exit;
    this.#owner.onMessage(message);
  }

  async #endBlocked(line: string): Promise<void> {
    // A child that is killed as it writes leaves half a line.
    if (!/(\}|null)\}$/.test(line)) return;
    const report = JSON.parse(line) as BlockReport;
    const { blocker } = report;
    await this.#owner.beforeEnding(report);
    const job = blocker && `job ${blocker.id}@${blocker.server} blocked it past its time limit`;
    this.#end(job ?? 'its event loop was blocked for 30 s, by no job that is within its time limit');
  }

  #end(reason: string): void {
    this.#exit = { type: 'died', how: `was ended, since ${reason}` };
    this.signal('SIGKILL');
  }

  async #waitForExit(): Promise<Exit> {
    const child = this.#child;
    const closed = firstValueFrom(fromEvent(child, 'close'));
    const death = await new Promise<Exit>((resolve) => {
      child.on('error', ({ message }) => resolve({ type: 'died', how: `could not be started: ${message}` }));
      child.on('exit', (code, signal) => {
        resolve({
          type: 'died',
          how: signal ? `was killed by ${signal}` : `exited with ${String(code)}`,
          code,
          signal,
        });
      });
    });
    this.status = 'loading';
    clearTimeout(this.#unanswered);
    if (child.pid === undefined) return death;
    await firstValueFrom(merge(closed, timer(processTimings.lastOutputMs)));
    // A crash stops the consumer too, so the child may have said that it retired.
    return this.#exit?.type === 'retired' && child.exitCode !== 0 ? death : (this.#exit ?? death);
  }
}
