import { map } from 'rxjs';
import { treatOutputAsLog } from '../exit.js';
import { hostServer } from '../listen.js';
import { stopRequested, stopSignals } from '../process-signals.js';
import type { OutcomeCounts } from './metrics/outcome-counts.js';
import { runFile } from './run-file.js';
import type { Task } from './task.js';
import { announceStart, announceStop } from './worker-log.js';
import { WorkerState, type WorkerStatus } from './worker-state.js';

/** Serves the worker's health and metrics while `run` lasts, if the flags ask for that. */
async function withMetrics(
  task: Task,
  worker: { readonly status: WorkerStatus },
  run: (counts?: OutcomeCounts) => Promise<void>,
): Promise<void> {
  if (task.metricsPort === undefined) return run();
  const { serveMetrics } = await import('./metrics/metrics-server.js');
  // Before the file loads, since it may start its consumer itself.
  const metrics = await serveMetrics(worker, task.metricsPort, task);
  await run(metrics.counts).finally(metrics.close);
}

function workHere(task: Task, stopped: Promise<unknown>): Promise<void> {
  const worker = new WorkerState();
  const graceOf = (_signal: unknown, earlier: number): number => {
    if (earlier > 0) return 0;
    announceStop(task);
    return task.grace * 1000;
  };
  return withMetrics(task, worker, (counts) =>
    runFile(task, worker, {
      stopped,
      stops: stopSignals.pipe(map(graceOf)),
      onStarted: (reached) => announceStart(task, reached),
      onOutcome: counts && ((outcome) => counts.add(outcome)),
    }),
  );
}

async function workInProcesses(task: Task, stopped: Promise<NodeJS.Signals>): Promise<void> {
  const { Supervisor } = await import('./processes/supervisor.js');
  const supervisor = new Supervisor(task, stopped);
  await withMetrics(task, supervisor, (counts) => supervisor.run(counts));
}

/** Runs the file's consumer, here or in child processes, until it is stopped or drained. */
export async function work(given: Task): Promise<void> {
  treatOutputAsLog();
  const stopped = stopRequested();
  const server = given.embedded ? await hostServer(given.port ?? 0, given.json) : undefined;
  const task = server ? { ...given, servers: [server.address] } : given;
  // So that the file's own producers go where its consumer does.
  if (task.servers) process.env.BEANSTALK_URL = task.servers.join(',');
  try {
    await ((task.processes ?? task.maxMemory) ? workInProcesses(task, stopped) : workHere(task, stopped));
  } finally {
    await server?.close();
  }
}
