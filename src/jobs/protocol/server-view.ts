import type { Connection } from '../../beanstalk/connection.js';
import type { Stats } from '../../beanstalk/stats-reader.js';

// What a server says of its tubes, and of itself. Times are whole seconds, rounded down.

/** A tube on one server. One that does not exist has 0 of everything. */
export interface TubeView {
  readonly name: string;
  readonly exists: boolean;
  readonly ready: number;
  readonly running: number;
  readonly delayed: number;
  readonly failed: number;
  /** How many jobs have been put, how many have been deleted, and how often it was paused, since it came to be. */
  readonly added: number;
  readonly deleted: number;
  readonly pauses: number;
  /** How many connections watch it. */
  readonly watchers: number;
  /** 0 unless it is paused. */
  readonly pausedSeconds: number;
}

function toTubeView(name: string, stats: Stats | undefined): TubeView {
  const count = (key: string): number => stats?.number(key) ?? 0;
  return {
    name,
    exists: stats !== undefined,
    ready: count('current-jobs-ready'),
    running: count('current-jobs-reserved'),
    delayed: count('current-jobs-delayed'),
    failed: count('current-jobs-buried'),
    added: count('total-jobs'),
    deleted: count('cmd-delete'),
    pauses: count('cmd-pause-tube'),
    watchers: count('current-watching'),
    // The last second of a pause reads as 0.
    pausedSeconds: count('pause') > 0 ? Math.max(1, count('pause-time-left')) : 0,
  };
}

export const viewTube = (connection: Connection, name: string): Promise<TubeView> =>
  connection.statsTube(name).then((stats) => toTubeView(name, stats));

/** They are all asked for in one write. */
export const viewTubes = (connection: Connection, names: readonly string[]): Promise<TubeView[]> =>
  Promise.all(names.map((name) => viewTube(connection, name)));

/** How many jobs of a tube are ready or reserved. */
export const jobsIn = ({ ready, running }: TubeView): number => ready + running;

/** Whether the server has a job in `tubes` that could be reserved now. */
export async function hasReadyJob(connection: Connection, tubes: readonly string[]): Promise<boolean> {
  return (await viewTubes(connection, tubes)).some(({ ready, pausedSeconds }) => ready > 0 && pausedSeconds === 0);
}

/** A server's process. Its counts are since it started. */
export interface ServerView {
  readonly version: string;
  readonly uptime: number;
  readonly connections: number;
  /** Whether it refuses new jobs. */
  readonly draining: boolean;
  /** How many puts it was sent, and how many jobs it has stored. */
  readonly puts: number;
  readonly added: number;
  readonly deletes: number;
  /** The file of the binlog that it writes to, or 0 if it has no binlog. */
  readonly binlogFile: number;
}

export async function viewServer(connection: Connection): Promise<ServerView> {
  const stats = await connection.stats();
  return {
    version: stats.text('version'),
    uptime: stats.number('uptime'),
    connections: stats.number('current-connections'),
    draining: stats.text('draining') === 'true',
    puts: stats.number('cmd-put'),
    added: stats.number('total-jobs'),
    deletes: stats.number('cmd-delete'),
    binlogFile: stats.number('binlog-current-index'),
  };
}
