import { firstValueFrom, fromEvent, type Observable } from 'rxjs';
import type { Consumer, Outcome } from '../../jobs/index.js';
import { controlOf, setDefaultTls } from '../../jobs/internal/index.js';
import { codecNamed } from '../codecs.js';
import { CommandError, report } from '../errors.js';
import { exitWhenWritten } from '../exit.js';
import { loadConsumer } from './load.js';
import type { Task } from './task.js';
import { logOutcome, thrownLines } from './worker-log.js';
import type { WorkerState } from './worker-state.js';

/** Who stops the worker, and hears how it is doing: the user, or a parent process. */
export interface Control {
  /** Resolves at the first request to stop. */
  readonly stopped: Promise<unknown>;
  /** The grace of each request to stop, in milliseconds. It is subscribed to once the file has loaded. */
  readonly stops: Observable<number>;
  readonly onLoaded?: () => void;
  /** `reached` is whether a server has answered. */
  readonly onStarted: (reached: boolean) => void;
  readonly onOutcome: ((outcome: Outcome) => void) | undefined;
}

/**
 * Ends the process as Node would, but with a stack that cannot steer the terminal. Running jobs are not handed back:
 * the server counts them as stalled, so one that always does this is buried in the end.
 */
function crash(thrown: unknown, worker: WorkerState): void {
  if (process.listenerCount('uncaughtException') > 1) return;
  process.exitCode = report(new CommandError('The worker crashed:', ...thrownLines(thrown)));
  void exitWhenWritten();
  // Its output may keep it for a while, in which it must take no more jobs.
  worker.stopping = true;
  void worker.consumer?.stop({ graceMs: Infinity });
}

/** Resolves once the process has nothing left to wait for. */
const idle = (): Promise<unknown> => firstValueFrom(fromEvent(process, 'beforeExit'));

/** Resolves to undefined if `stopped` comes first. */
function loadUnless(stopped: Promise<unknown>, { path, name }: Task): Promise<Consumer | undefined> {
  const stuck = idle().then(() => {
    throw new CommandError(`${name} never finished loading.`, 'It awaits a promise that nothing will settle.');
  });
  return Promise.race([stopped.then(() => undefined), stuck, loadConsumer(path, name)]);
}

async function runConsumer(consumer: Consumer, worker: WorkerState, task: Task, control: Control): Promise<void> {
  const { servers, tls, concurrency, prefetch, drain, json = false } = task;
  const codec = codecNamed(task.codec);
  consumer.outcomes.connect((outcome) => logOutcome(outcome, json));
  if (control.onOutcome) consumer.outcomes.connect(control.onOutcome);
  const inside = controlOf(consumer);
  if (inside) inside.isRunByCommand = true;

  let stops = 0;
  const stopped = new Promise<void>((resolve) =>
    control.stops.subscribe((graceMs) => {
      stops++;
      worker.stopping = true;
      resolve(consumer.stop({ graceMs }));
    }),
  );

  const overrides = { servers, tls, concurrency, prefetch, codec };
  let drained: Promise<void> | undefined;
  const start = async (): Promise<void> => {
    if (drain) {
      // A run that drain() begins has no schedules, and start() then only waits for its servers. If drain() refuses to
      // begin one, as for a consumer with nothing but schedules, start() must not begin one either.
      drained = consumer.drain(overrides);
      await Promise.race([drained, Promise.resolve()]);
    }
    await consumer.start(overrides);
  };

  const work = async (): Promise<void> => {
    // A file that started its consumer itself did so without the flags.
    if (Object.values(overrides).some((value) => value !== undefined)) await consumer.stop({ graceMs: Infinity });
    if (stops === 0) await start();
    if (stops > 0) return;
    worker.started = true;
    control.onStarted(inside?.reachesServer() ?? false);
    // Without --drain, only a signal or the file's own call of stop() ends the work.
    await (drained ?? idle());
  };
  await Promise.race([work(), stopped]);
  if (stops > 0) await stopped;
}

/** Runs the file's consumer in this process, until it is stopped or drained. */
export async function runFile(task: Task, worker: WorkerState, control: Control): Promise<void> {
  process.on('uncaughtException', (thrown) => crash(thrown, worker));
  // The file's own producers get the command's servers by BEANSTALK_URL, and need its certificates for them.
  setDefaultTls(task.tls);
  worker.consumer = await loadUnless(control.stopped, task);
  if (!worker.consumer) return;
  control.onLoaded?.();
  await runConsumer(worker.consumer, worker, task, control);
}
