import { firstValueFrom, merge, ReplaySubject, timer } from 'rxjs';
import { processTimings } from '../../../common/timings.js';
import type { Failure } from '../../errors.js';
import { note, warn } from '../../output.js';
import { isStopSignal, stopSignals } from '../../process-signals.js';
import { announceStart, announceStop } from '../announce.js';
import type { OutcomeCounts } from '../metrics/outcome-counts.js';
import type { Task } from '../work-options.js';
import type { WorkerStatus } from '../worker-state.js';
import type { BlockReport, ChildMessage } from './messages.js';
import { StallFlags } from './stall-flags.js';
import { type Exit, type ProcessOwner, WorkerProcess } from './worker-process.js';

/** Whether somebody else ended it, so that the file is not to blame. */
const wasSignalled = (exit: Exit): boolean =>
  exit.type === 'died' && (exit.signal === 'SIGKILL' || isStopSignal(exit.signal));

/** The parent of `work --processes`. It keeps its children running, and never loads the user's file itself. */
export class Supervisor implements ProcessOwner {
  readonly #task: Task;
  readonly #children = new Set<WorkerProcess>();
  readonly #flags = new StallFlags();
  readonly #stopped = new ReplaySubject<void>(1);
  #counts: OutcomeCounts | undefined;
  #starts = 0;
  #stopping = false;
  #signalled = false;
  #failed = false;

  /** `stopped` resolves at the first stop signal, which may have come already. */
  constructor(task: Task, stopped: Promise<NodeJS.Signals>) {
    this.#task = task;
    void stopped.then((signal) => this.#onSignal(signal));
    // The promise is settled between the first signal and a later one.
    stopSignals.subscribe((signal) => this.#signalled && this.#hurry(signal));
  }

  /** That of the child which is best off. */
  get status(): WorkerStatus {
    if (this.#stopping) return 'stopping';
    const all = [...this.#children].map(({ status }) => status);
    // One that is to be replaced may need long for its last jobs, and a probe must not have them killed.
    if (all.includes('disconnected') && !all.includes('working')) return 'disconnected';
    if (all.includes('working') || all.includes('stopping')) return 'working';
    return all.length > 0 && all.every((status) => status === 'stopped') ? 'stopped' : 'loading';
  }

  /** Resolves once every child is gone for good. It prints what went wrong, and sets the exit code. */
  async run(counts: OutcomeCounts | undefined): Promise<void> {
    this.#counts = counts;
    await Promise.all(Array.from({ length: this.#task.processes ?? 1 }, () => this.#keepOneRunning()));
    await this.#flags.close();
  }

  onMessage(message: ChildMessage): void {
    if (message.type === 'counts') this.#counts?.merge(message.counts);
    if (message.type === 'failed') this.#fail(message.failure);
    if (message.type === 'started' && ++this.#starts === (this.#task.processes ?? 1) && !this.#stopping) {
      announceStart(this.#task, message.reached);
    }
  }

  beforeEnding(report: BlockReport): Promise<void> {
    return this.#flags.raise(report);
  }

  async #keepOneRunning(): Promise<void> {
    for (let backoffMs = 0; !this.#stopping;) {
      const startedAt = performance.now();
      const child = new WorkerProcess(this.#task, this);
      this.#children.add(child);
      const exit = await child.exited;
      this.#children.delete(child);
      if (exit.type === 'retired') continue;
      if (exit.type !== 'died' || !this.#mayRestart(child, exit)) return;

      const livedLong = performance.now() - startedAt > processTimings.longestBackoffMs;
      backoffMs = Math.min(
        processTimings.longestBackoffMs,
        Math.max(processTimings.firstBackoffMs, livedLong ? 0 : backoffMs * 2),
      );
      warn(`${child.name} ${exit.how}. Another starts in ${backoffMs / 1000} s.`);
      await firstValueFrom(merge(this.#stopped, timer(backoffMs)));
    }
  }

  /** If not, it reports the death. */
  #mayRestart(child: WorkerProcess, exit: Extract<Exit, { type: 'died' }>): boolean {
    const death = `${child.name} ${exit.how}.`;
    if (!this.#stopping && (child.loaded || wasSignalled(exit))) return true;
    if (!this.#stopping) this.#fail({ lines: [`Cannot load ${this.#task.name}:`, death], exitCode: 1 });
    // One that had yet to load the file had no jobs. The file's own listener for the signal may exit with 0.
    else if (child.loaded && exit.code !== 0) this.#fail({ lines: [death], exitCode: 1 });
    return false;
  }

  /** Only the first is printed, since every child fails alike. */
  #fail({ lines, exitCode }: Failure): void {
    if (this.#failed) return;
    this.#failed = true;
    note(lines, 'error');
    process.exitCode = exitCode;
    this.#stop('SIGTERM');
  }

  #onSignal(signal: NodeJS.Signals): void {
    this.#signalled = true;
    if (!this.#stopping && this.#children.size > 0) announceStop(this.#task);
    this.#stop(signal);
  }

  #stop(signal: NodeJS.Signals): void {
    if (this.#stopping) return;
    this.#stopping = true;
    this.#stopped.next();
    for (const child of this.#children) child.signal(signal);
    setTimeout(() => this.#hurry(), this.#task.grace * 1000).unref();
  }

  #hurry(signal?: NodeJS.Signals): void {
    for (const child of this.#children) {
      if (signal) child.signal(signal);
      child.hurry();
    }
  }
}
