import { createServer, type IncomingMessage } from 'node:http';
import { commandTimings } from '../../../common/timings.js';
import { METRICS_TYPE } from '../../../dashboard/prometheus.js';
import { listen } from '../../listen.js';
import type { WorkerStatus } from '../worker-state.js';
import type { NameCounts } from './outcome-counts.js';
import { writeMetrics } from './write-metrics.js';

/** What is served. Both are read for each request. */
export interface MetricsSource {
  readonly status: () => WorkerStatus;
  readonly counts: () => ReadonlyMap<string, NameCounts>;
}

/** A listener that never keeps the process alive. `close` hangs up on its clients at once. */
export interface MetricsServer {
  readonly url: string;
  readonly close: () => void;
}

function answer({ method, url = '' }: IncomingMessage, source: MetricsSource): [number, body: string, type?: string] {
  const [path] = url.split('?');
  if (path !== '/health' && path !== '/ready' && path !== '/metrics')
    return [404, 'A worker serves only /health, /ready and /metrics.\n'];
  // HAProxy checks with OPTIONS unless it is told otherwise.
  if (method !== 'GET' && method !== 'HEAD' && method !== 'OPTIONS') return [405, 'Use GET.\n'];
  if (path === '/metrics') return [200, writeMetrics(source.counts()), METRICS_TYPE];
  const now = source.status();
  // Restarting a worker would not bring its servers back.
  const status = path === '/health' && now === 'disconnected' ? 'working' : now;
  return [status === 'working' ? 200 : 503, `${JSON.stringify({ status })}\n`, 'application/json'];
}

/** Serves /health, /ready and /metrics. */
export async function serveMetrics(host: string, port: number, source: MetricsSource): Promise<MetricsServer> {
  const server = createServer((request, response) => {
    const [code, body, type = 'text/plain'] = answer(request, source);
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
  return { url, close: () => server.close().closeAllConnections() };
}
