import { createServer, type IncomingMessage } from 'node:http';
import { commandTimings } from '../../../common/timings.js';
import { label, type MetricFamily, METRICS_TYPE, type Sample, writeFamily } from '../../../dashboard/prometheus.js';
import { listen, readHost } from '../../listen.js';
import { print, printJson } from '../../output.js';
import type { WorkOptions } from '../task.js';
import type { WorkerStatus } from '../worker-state.js';
import { BUCKETS, type NameCounts, OutcomeCounts } from './outcome-counts.js';

const OUTCOMES: MetricFamily = {
  name: 'signalstalk_worker_outcomes_total',
  help: 'Attempts that ended, by job name and status.',
  type: 'counter',
};

const DURATIONS: MetricFamily = {
  name: 'signalstalk_worker_job_duration_seconds',
  help: 'How long attempts ran, by job name.',
  type: 'histogram',
};

function outcomeSamples([name, { outcomes }]: [string, NameCounts]): Sample[] {
  return Object.entries(outcomes).map(([status, value]) => ({
    labels: [label('name', name), label('status', status)],
    value,
  }));
}

function durationSamples([name, { buckets, seconds }]: [string, NameCounts]): Sample[] {
  const labels = [label('name', name)];
  let total = 0;
  const upToEachBound = BUCKETS.map((bound, index) => ({
    suffix: '_bucket',
    labels: [...labels, label('le', bound === Infinity ? '+Inf' : String(bound))],
    value: (total += buckets[index] ?? 0),
  }));
  return [...upToEachBound, { suffix: '_sum', labels, value: seconds }, { suffix: '_count', labels, value: total }];
}

/** A worker's counts in Prometheus' text format. */
function writeMetrics(byName: ReadonlyMap<string, NameCounts>): string {
  const all = [...byName];
  return writeFamily(OUTCOMES, all.flatMap(outcomeSamples)) + writeFamily(DURATIONS, all.flatMap(durationSamples));
}

/** It is read for each request. */
interface Worker {
  readonly status: WorkerStatus;
}

type Answer = [code: number, body: string, type?: string];

function answer({ method, url = '' }: IncomingMessage, worker: Worker, counts: OutcomeCounts): Answer {
  const [path] = url.split('?');
  if (path !== '/health' && path !== '/ready' && path !== '/metrics')
    return [404, 'A worker serves only /health, /ready and /metrics.\n'];
  // HAProxy checks with OPTIONS unless it is told otherwise.
  if (method !== 'GET' && method !== 'HEAD' && method !== 'OPTIONS') return [405, 'Use GET.\n'];
  if (path === '/metrics') return [200, writeMetrics(counts.byName), METRICS_TYPE];
  const now = worker.status;
  // Restarting a worker would not bring its servers back.
  const status = path === '/health' && now === 'disconnected' ? 'working' : now;
  return [status === 'working' ? 200 : 503, `${JSON.stringify({ status })}\n`, 'application/json'];
}

/** A listener that never keeps the process alive. `close` hangs up on its clients at once. */
export interface MetricsServer {
  /** What is added to these is served. */
  readonly counts: OutcomeCounts;
  readonly close: () => void;
}

/** Serves /health, /ready and /metrics, and prints where. */
export async function serveMetrics(
  worker: Worker,
  port: number,
  { metricsHost = '127.0.0.1', json }: WorkOptions,
): Promise<MetricsServer> {
  const host = readHost('--metrics-host', metricsHost);
  const counts = new OutcomeCounts();
  const server = createServer((request, response) => {
    const [code, body, type = 'text/plain'] = answer(request, worker, counts);
    response.writeHead(code, {
      Allow: 'GET, HEAD, OPTIONS',
      'Cache-Control': 'no-store',
      'Content-Length': Buffer.byteLength(body),
      'Content-Type': `${type}; charset=utf-8`,
      'X-Content-Type-Options': 'nosniff',
    });
    response.end(body);
  });
  server.setTimeout(commandTimings.metricsSilenceMs).on('connection', (socket) => socket.unref());
  const url = await listen(server, host, port, '--metrics-');
  // An accept that fails, as when files run out, is no reason for the worker to crash.
  server.unref().on('error', () => undefined);
  if (json) printJson({ status: 'listening', url });
  else print(`Serving ${url}health and ${url}metrics`);
  return { counts, close: () => server.close().closeAllConnections() };
}
