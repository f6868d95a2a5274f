// The program of each child process. Its one argument is the task, as JSON.
import { subscribe } from 'node:diagnostics_channel';
import { firstValueFrom, ReplaySubject } from 'rxjs';
import { processTimings } from '../../../common/timings.js';
import type { Outcome, TlsOptions } from '../../../jobs/index.js';
import { controlOf, workChannel } from '../../../jobs/internal/index.js';
import { failureOf } from '../../errors.js';
import { exitSoon, treatOutputAsLog } from '../../exit.js';
import { guardOutput, warn } from '../../output.js';
import { stopSignals } from '../../process-signals.js';
import { readTls } from '../../tls.js';
import { OutcomeCounts } from '../metrics/outcome-counts.js';
import { runFile } from '../run-file.js';
import type { Task } from '../task.js';
import { WorkerState } from '../worker-state.js';
import { type ChildMessage, HURRY } from './messages.js';
import { startWatchdog } from './watchdog.js';

/** Reading the size takes some microseconds, which a stream of tiny jobs would feel. */
const MIN_INTERVAL_MS = 1;

/** Tells when this process is to be replaced for its size. */
class MemoryLimit {
  readonly #megabytes: number;
  /** A process that starts out too big must still get somewhere, so it takes a job first. */
  #applies = false;
  #checkedAt = 0;

  constructor(megabytes: number) {
    this.#megabytes = megabytes;
  }

  /** A job has begun or ended. */
  onJob(): void {
    this.#applies = true;
  }

  /** If so, it prints that. */
  isExceeded(): boolean {
    if (performance.now() - this.#checkedAt < MIN_INTERVAL_MS) return false;
    this.#checkedAt = performance.now();
    const used = Math.ceil(process.memoryUsage.rss() / 2 ** 20);
    if (used <= this.#megabytes) this.#applies = true;
    if (used <= this.#megabytes || !this.#applies) return false;
    const size = `Process ${process.pid} uses ${used} MB, which is over --max-memory ${this.#megabytes}.`;
    warn(`${size} It is replaced once its running jobs have finished.`);
    return true;
  }
}

const watchdog = startWatchdog();
guardOutput();
treatOutputAsLog();

const task = JSON.parse(process.argv[2] ?? '') as Task;
const worker = new WorkerState();
const counts = task.metricsPort === undefined ? undefined : new OutcomeCounts();
const memory = task.maxMemory === undefined ? undefined : new MemoryLimit(task.maxMemory);
const stops = new ReplaySubject<number>();
let told = worker.status;

/** The callback takes the error of a parent that has died. */
const tell = (message: ChildMessage): void => void process.send?.({ signalstalk: message }, () => undefined);

function tellChanges(): void {
  if (worker.status !== told) tell({ type: 'status', status: (told = worker.status) });
  if (counts?.byName.size) tell({ type: 'counts', counts: counts.take() });
}

function stop(graceMs: number): void {
  worker.stopping = true;
  stops.next(graceMs);
}

/** With no end to the grace, since a long job that was handed back would only grow the next process. */
function checkMemory(): void {
  if (worker.consumer && !worker.stopping && memory?.isExceeded()) stop(Infinity);
}

function onOutcome(outcome: Outcome): void {
  counts?.add(outcome);
  memory?.onJob();
  checkMemory();
}

/** A message is JSON, which has no bytes. */
function asText({ ca, cert, key, servername }: TlsOptions): TlsOptions {
  const text = (pem: TlsOptions['ca']): string | undefined =>
    typeof pem === 'object' ? new TextDecoder().decode(pem) : pem;
  return { ca: text(ca), cert: text(cert), key: text(key), servername };
}

function onLoaded(ofFlags: TlsOptions | undefined): void {
  watchdog.loaded();
  const tls = ofFlags ?? controlOf(worker.consumer)?.tls?.();
  tell({ type: 'loaded', tls: tls && asText(tls) });
}

function onStarted(reached: boolean): void {
  tellChanges();
  tell({ type: 'started', reached });
}

// A signal to the whole group arrives twice, from its sender and from the parent. So only the parent says when to
// hurry.
stopSignals.subscribe(() => stop(task.grace * 1000));
process.on('message', (message) => {
  if (message !== HURRY) return;
  stop(0);
  // Again and again, since a handler may block only when it is aborted.
  setInterval(() => tell({ type: 'hurrying' }), processTimings.tickMs).unref();
});
// A first job can grow the process before its size was ever read.
if (memory) subscribe(workChannel.name, () => memory.onJob());
process.on('disconnect', () => stop(0));
process.channel?.unref();
process.on('exit', tellChanges);
setInterval(() => {
  checkMemory();
  tellChanges();
}, processTimings.tickMs).unref();

async function run(): Promise<void> {
  const tls = await readTls(task);
  const control = { stopped: firstValueFrom(stops), stops, onLoaded: () => onLoaded(tls), onStarted, onOutcome };
  await runFile({ ...task, tls }, worker, control);
}

await run().then(
  () => tell({ type: worker.stopping ? 'retired' : 'finished' }),
  (error: unknown) => tell({ type: 'failed', failure: failureOf(error) }),
);
exitSoon();
