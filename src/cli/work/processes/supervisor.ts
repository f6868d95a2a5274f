// The parent's side of `work --processes`: keeping the children running, watching one child, and passing its output on.
import { type ChildProcess, fork } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { firstValueFrom, fromEvent, merge, ReplaySubject, Subject, timer } from 'rxjs';
import { processTimings } from '../../../common/timings.js';
import type { Failure } from '../../errors.js';
import { note, warn } from '../../output.js';
import { isStopSignal, stopSignals } from '../../process-signals.js';
import type { OutcomeCounts } from '../metrics/outcome-counts.js';
import type { Task } from '../task.js';
import { announceStart, announceStop } from '../worker-log.js';
import type { WorkerStatus } from '../worker-state.js';
import { type BlockReport, type ChildMessage, HURRY, WATCHDOG_FD } from './messages.js';
import { StallFlags } from './stall-flags.js';

const PROGRAM = fileURLToPath(new URL('./child.js', import.meta.url));

/** Why a child is gone. `how` ends the sentence "Process 123 ...". */
type Exit =
  | { readonly type: 'finished' | 'retired' }
  | { readonly type: 'failed'; readonly failure: Failure }
  | { readonly type: 'died'; readonly how: string; readonly code?: number | null; readonly signal?: string | null };

/** Whether somebody else ended it, so that the file is not to blame. */
const wasSignalled = (exit: Exit): boolean =>
  exit.type === 'died' && (exit.signal === 'SIGKILL' || isStopSignal(exit.signal));

/** The parent of `work --processes`. It keeps its children running, and never loads the user's file itself. */
export class Supervisor {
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

  async #keepOneRunning(): Promise<void> {
    for (let backoffMs = 0; !this.#stopping;) {
      const startedAt = performance.now();
      const child = new WorkerProcess(this.#task, this.#flags);
      child.messages.subscribe((message) => this.#onMessage(message));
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

  #onMessage(message: ChildMessage): void {
    if (message.type === 'loaded') this.#flags.useTls(message.tls);
    if (message.type === 'counts') this.#counts?.merge(message.counts);
    if (message.type === 'failed') this.#fail(message.failure);
    if (message.type === 'started' && ++this.#starts === (this.#task.processes ?? 1) && !this.#stopping) {
      announceStart(this.#task, message.reached);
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

/** One child, as its parent sees it. */
class WorkerProcess {
  status: WorkerStatus = 'loading';
  loaded = false;
  /** Resolves once it is gone and its output has been passed on. */
  readonly exited: Promise<Exit>;
  readonly #messages = new Subject<ChildMessage>();
  /** What it says, once its `status` and `loaded` are up to date. */
  readonly messages = this.#messages.asObservable();
  readonly #child: ChildProcess;
  readonly #flags: StallFlags;
  /** What it said, or what was done to it. */
  #exit: Exit | undefined;
  #unanswered: NodeJS.Timeout | undefined;

  constructor(task: Task, flags: StallFlags) {
    // A terminal takes each write whole, and the child can tell that it has one.
    const [out, err] = [process.stdout, process.stderr].map((stream) => (stream.isTTY ? 'inherit' : 'pipe'));
    // Anyone can read a process's arguments, so the child gets only the paths of the TLS files.
    const child = (this.#child = fork(PROGRAM, [JSON.stringify({ ...task, tls: undefined })], {
      stdio: ['inherit', out, err, 'ipc', 'pipe'],
    }));
    this.#flags = flags;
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
    this.#messages.next(message);
  }

  async #endBlocked(line: string): Promise<void> {
    // A child that is killed as it writes leaves half a line.
    if (!/(\}|null)\}$/.test(line)) return;
    const report = JSON.parse(line) as BlockReport;
    const { blocker } = report;
    await this.#flags.raise(report);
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

/** A longer line is passed on in parts. */
const MAX_LINE_BYTES = 2 ** 20;
const NEWLINE = 0x0a;

/** Passes a child's output on in whole lines, so that no line is cut in two by another child's. */
function passLines(from: Readable, to: Writable): void {
  let rest: Buffer = Buffer.alloc(0);
  from.on('data', (chunk: Buffer) => {
    const text = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    const end = text.lastIndexOf(NEWLINE) + 1;
    const taken = text.length - end > MAX_LINE_BYTES ? text.length : end;
    if (taken > 0) to.write(text.subarray(0, taken));
    rest = text.subarray(taken);
  });
  from.on('error', () => undefined);
  from.on('close', () => {
    if (rest.length > 0) to.write(Buffer.concat([rest, Buffer.of(NEWLINE)]));
  });
}
