import type { OutboxStats } from '../common/outbox-interface.js';
import type { PoolStats, ServerStats, TubeStats } from '../jobs/index.js';
import { label, writeFamily } from './prometheus.js';

/** A name that ends in `_total` is a counter, and any other is a gauge. An undefined value has no sample. */
type Metric<Source> = readonly [name: string, help: string, read: (source: Source) => number | boolean | undefined];

const OF_SERVERS: readonly Metric<ServerStats>[] = [
  ['server_up', 'Whether the server answered.', (server) => server.up],
  ['server_draining', 'Whether the server refuses new jobs.', (server) => (server.up ? server.draining : undefined)],
  ['server_uptime_seconds', 'Time since it started.', (server) => (server.up ? server.uptimeSeconds : undefined)],
  ['server_connections', 'Open connections.', (server) => (server.up ? server.connections : undefined)],
];

const OF_TUBES: readonly Metric<TubeStats>[] = [
  ['jobs_ready', 'Jobs that wait for a worker.', (tube) => tube.ready],
  ['jobs_running', 'Jobs that a worker has reserved.', (tube) => tube.running],
  ['jobs_delayed', 'Jobs that wait for a delay or a backoff.', (tube) => tube.delayed],
  ['jobs_failed', 'Jobs that are buried.', (tube) => tube.failed],
  ['jobs_added_total', 'Jobs put into the tube.', (tube) => tube.added],
  ['jobs_deleted_total', 'Jobs completed, cancelled or removed.', (tube) => tube.deleted],
  ['tube_watchers', 'Connections that watch the tube.', (tube) => tube.watchers],
  ['tube_paused', 'Whether the tube is paused.', (tube) => tube.pausedSeconds > 0],
  ['tube_wait_seconds', 'How long the next ready job has waited, or 0.', (tube) => tube.waitSeconds ?? 0],
];

/** Of the tubes that hold a group's copies of an event, over the whole pool. */
const OF_GROUPS: readonly Metric<TubeStats>[] = [
  ['group_workers', 'Running consumers that serve the group.', (tube) => tube.subscription?.workers],
  ['group_backlog', 'Events that the group has yet to finish.', (tube) => tube.ready + tube.delayed + tube.running],
  ['group_failed', 'Events that have failed in the group.', (tube) => tube.failed],
  ['group_wait_seconds', "How long the group's next ready event has waited, or 0.", (tube) => tube.waitSeconds ?? 0],
];

const OUTBOX_UP: Metric<OutboxStats | 'down'> = [
  'outbox_up',
  'Whether its table was read.',
  (stats) => stats !== 'down',
];

const OF_OUTBOX: readonly Metric<OutboxStats>[] = [
  ['outbox_relaying', 'Whether a relay is at work.', (outbox) => outbox.relaying],
  ['outbox_jobs_waiting', 'Jobs that are due, and wait for the relay.', (outbox) => outbox.waiting],
  ['outbox_jobs_delayed', 'Jobs that wait for their time.', (outbox) => outbox.delayed],
  ['outbox_jobs_blocked', 'Jobs that wait for other jobs.', (outbox) => outbox.blocked],
  ['outbox_jobs_sent', 'Jobs that are on beanstalkd.', (outbox) => outbox.sent],
  ['outbox_wait_seconds', 'How long the oldest waiting job has been due, or 0.', (outbox) => outbox.waitSeconds],
];

type Labelled<Source> = readonly [labels: readonly string[], source: Source];

function write<Source>(metrics: readonly Metric<Source>[], sources: readonly Labelled<Source>[]): string {
  const families = metrics.map(([name, help, read]) => {
    const samples = sources.flatMap(([labels, source]) => {
      const value = read(source);
      return value === undefined ? [] : [{ labels, value: Number(value) }];
    });
    const type = name.endsWith('_total') ? 'counter' : 'gauge';
    return writeFamily({ name: `signalstalk_${name}`, help, type }, samples);
  });
  return families.join('');
}

function writeGroups({ tubes }: PoolStats): string {
  const groups = tubes.flatMap((tube): Labelled<TubeStats>[] => {
    const { subscription } = tube;
    return subscription ? [[[label('event', subscription.event), label('group', subscription.group)], tube]] : [];
  });
  return groups.length > 0 ? write(OF_GROUPS, groups) : '';
}

const writeOutbox = (stats: OutboxStats | 'down'): string =>
  write([OUTBOX_UP], [[[], stats]]) + write(OF_OUTBOX, stats === 'down' ? [] : [[[], stats]]);

/** Prometheus' text format. A server or an outbox that is down has only its `up`, since its counts are unknown. */
export function writeMetrics(pool: PoolStats, outbox: OutboxStats | 'down' | undefined): string {
  const servers = pool.servers.map((stats): Labelled<ServerStats> => [[label('server', stats.server)], stats]);
  const tubes = servers.flatMap(([labels, stats]) =>
    (stats.up ? stats.tubes : []).map((tube): Labelled<TubeStats> => [[...labels, label('tube', tube.name)], tube]),
  );
  return write(OF_SERVERS, servers) + write(OF_TUBES, tubes) + writeGroups(pool) + (outbox ? writeOutbox(outbox) : '');
}
