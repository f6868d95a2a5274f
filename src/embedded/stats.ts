import { hostname, machine, version } from 'node:os';
import type { ServerData } from './server-data.js';
import type { ServerJob } from './server-job.js';
import type { Tube } from './tube.js';

type Fields = Record<string, string | number>;

/** The commands that `stats` counts, in its order. */
const COUNTED = `put peek peek-ready peek-delayed peek-buried reserve reserve-with-timeout delete release use watch
  ignore bury kick touch stats stats-job stats-tube list-tubes list-tube-used list-tubes-watched pause-tube`.split(
  /\s+/,
);

const ok = (lines: string): string => `OK ${lines.length + 4}\r\n---\n${lines}`;

function dictionary(fields: Fields): string {
  let lines = '';
  for (const key in fields) lines += `${key}: ${String(fields[key])}\n`;
  return ok(lines);
}

const secondsSince = (time: number, now: number): number => Math.floor((now - time) / 1000);

// beanstalkd rounds down and its clock never stands still, so a fresh delay of 5 seconds has 4 left.
const secondsUntil = (time: number, now: number): number => Math.max(Math.ceil((time - now) / 1000) - 1, 0);

/** Replies are written as latin1, so other text goes in as its UTF-8 bytes. */
const asBytes = (text: string): string => Buffer.from(text).toString('latin1');

function sum<Item>(items: Item[], count: (item: Item) => number | boolean): number {
  return items.reduce((total, item) => total + Number(count(item)), 0);
}

function jobCounts(tubes: Tube[]): Fields {
  return {
    'current-jobs-urgent': sum(tubes, (tube) => tube.urgent),
    'current-jobs-ready': sum(tubes, (tube) => tube.ready.size),
    'current-jobs-reserved': sum(tubes, (tube) => tube.reserved),
    'current-jobs-delayed': sum(tubes, (tube) => tube.delayed.size),
    'current-jobs-buried': sum(tubes, (tube) => tube.buried.size),
  };
}

/** The reply to `list-tubes` and `list-tubes-watched`. */
export function tubeList(tubes: Iterable<Tube>): string {
  return ok(Array.from(tubes, ({ name }) => `- ${name}\n`).join(''));
}

/** The reply to `stats-job`. */
export function jobStats(job: ServerJob, now: number): string {
  return dictionary({
    id: job.id,
    tube: job.tubeName,
    state: job.state,
    pri: job.pri,
    age: secondsSince(job.createdAt, now),
    delay: job.delay,
    ttr: job.ttr,
    'time-left': job.state === 'reserved' || job.state === 'delayed' ? secondsUntil(job.dueAt, now) : 0,
    file: 0,
    reserves: job.reserves,
    timeouts: job.timeouts,
    releases: job.releases,
    buries: job.buries,
    kicks: job.kicks,
  });
}

/** The reply to `stats-tube`. */
export function tubeStats(tube: Tube, now: number): string {
  return dictionary({
    name: tube.name,
    ...jobCounts([tube]),
    'total-jobs': tube.puts,
    'current-using': tube.using,
    'current-watching': tube.watching,
    'current-waiting': tube.waiting.size,
    'cmd-delete': tube.deletes,
    'cmd-pause-tube': tube.pauses,
    pause: tube.pauseSeconds,
    'pause-time-left': tube.pauseSeconds > 0 ? secondsUntil(tube.pauseEnd.dueAt, now) : 0,
  });
}

/** The reply to `stats`. */
export function globalStats(data: ServerData): string {
  const clients = [...data.clients];
  const { user, system } = process.cpuUsage();
  return dictionary({
    ...jobCounts([...data.tubes.values()]),
    ...Object.fromEntries(COUNTED.map((name) => [`cmd-${name}`, data.commandCounts.get(name) ?? 0])),
    'job-timeouts': data.jobTimeouts,
    'total-jobs': data.totalJobs,
    'max-job-size': data.maxJobSize,
    'current-tubes': data.tubes.size,
    'current-connections': clients.length,
    'current-producers': sum(clients, (client) => client.isProducer),
    'current-workers': sum(clients, (client) => client.isWorker),
    'current-waiting': sum(clients, (client) => client.isWaiting),
    'total-connections': data.totalConnections,
    pid: process.pid,
    // Clients choose their commands by this, so it names the beanstalkd whose protocol is spoken.
    version: '"1.12"',
    'rusage-utime': (user / 1e6).toFixed(6),
    'rusage-stime': (system / 1e6).toFixed(6),
    uptime: secondsSince(0, data.clock.now),
    'binlog-oldest-index': 0,
    'binlog-current-index': 0,
    'binlog-records-migrated': 0,
    'binlog-records-written': 0,
    'binlog-max-size': 10_485_760,
    draining: 'false',
    id: data.id,
    hostname: asBytes(hostname()),
    os: asBytes(version()),
    platform: machine(),
  });
}
