import { readHost } from '../../listen.js';
import { print, printJson } from '../../output.js';
import type { WorkOptions } from '../work-options.js';
import type { WorkerStatus } from '../worker-state.js';
import { OutcomeCounts } from './outcome-counts.js';
import { type MetricsServer, serveMetrics } from './serve-metrics.js';

/** Serves a worker's health, and the counts that are added to the result, and prints where. */
export async function hostMetrics(
  worker: { readonly status: WorkerStatus },
  port: number,
  { metricsHost = '127.0.0.1', json }: WorkOptions,
): Promise<MetricsServer & { readonly counts: OutcomeCounts }> {
  const counts = new OutcomeCounts();
  const source = { status: () => worker.status, counts: () => counts.byName };
  const server = await serveMetrics(readHost('--metrics-host', metricsHost), port, source);
  if (json) printJson({ status: 'listening', url: server.url });
  else print(`Serving ${server.url}health and ${server.url}metrics`);
  return { ...server, counts };
}
