import type { Draw } from './draw.js';

/** The tube of the soak's own jobs, and that of the jobs which `cancels.ts` lines up in a prefetching worker. */
export const [MAIN, LINE] = ['soak', 'line'];
export const ROLES = ['plain', 'prefetching'] as const;
export type Role = (typeof ROLES)[number];
/** Each worker's `concurrency`. */
export const PLACES: Record<Role, number> = { plain: 20, prefetching: 20 };
/** The ids of the schedules, each of which fires every second. */
export const SCHEDULES = ['a', 'b', 'c', 'd'];

/** A job's arguments: its number, and what its handler is to do. */
export interface Args {
  n: number;
  /** How long it waits, and how long it blocks the event loop before that. */
  ms: number;
  blockMs?: number;
  /** How many of its three attempts fail. */
  failures?: number;
  /** For a request: the text that its answer must repeat, and how many values it streams, if it does. */
  word?: string;
  values?: number;
}

export interface PlannedJob {
  args: Args;
  options?: { pri?: number; delay?: number };
  /** How long after its enqueue it is cancelled. */
  cancelAfterMs?: number;
}

/** One job in 20 fails at first, and one in 500 on each of its three attempts. One in 1,000 blocks for 100 ms. */
function ordinary(draw: Draw, n: number): Args {
  const luck = draw('failures', n);
  const failures = [0.05, 0.01, 0.002].filter((odds) => luck < odds).length;
  return { n, ms: n % 10, blockMs: luck > 0.999 ? 100 : 0, failures };
}

/** One request in 4 is a stream, and one in 20 fails for good. */
function request(draw: Draw, n: number): PlannedJob {
  const args = { ...ordinary(draw, n), word: draw('word', n).toString(36) };
  const kind = draw('request', n);
  if (kind < 0.25) return { args: { ...args, failures: 0, values: 3 } };
  return { args: kind < 0.3 ? { ...args, failures: 3 } : args };
}

/** The cancel is aimed at a job that waits, is delayed or runs, or else it races with the job's end. */
function cancelled(draw: Draw, n: number): PlannedJob {
  const [aim, moment] = [draw('aim', n), draw('cancel', n)];
  const args = { n, ms: 5 };
  if (aim < 0.25) return { args, cancelAfterMs: 0 };
  if (aim < 0.5) return { args, options: { delay: 1 }, cancelAfterMs: moment * 1500 };
  if (aim < 0.6) return { args: { n, ms: 400 }, options: { pri: 0 }, cancelAfterMs: moment * 200 };
  return { args, options: { pri: 0 }, cancelAfterMs: moment * 50 };
}

/** One job in 50 is a request, and one in 100 is cancelled. */
export function planJob(draw: Draw, n: number): PlannedJob {
  const kind = draw('job', n);
  if (kind < 0.02) return request(draw, n);
  return kind < 0.03 ? cancelled(draw, n) : { args: ordinary(draw, n) };
}

/**
 * Who dies in each strike, with `kills` deaths in all. The groups' members take turns in a drawn order, so that a short
 * soak misses none. One time in five, another member of the group dies at the same moment.
 */
export function planStrikes<Victim>(draw: Draw, kills: number, groups: Victim[][]) {
  const strikes: Victim[][] = [];
  const turns: Victim[] = [];
  for (let left = kills; left > 0;) {
    const round = strikes.length;
    if (turns.length === 0) turns.push(...groups.flat());
    const victims = turns.splice(Math.floor(draw('victim', round) * turns.length), 1);
    const others = groups.find((group) => group.some((each) => victims.includes(each))) ?? [];
    const twins = others.filter((each) => !victims.includes(each));
    if (left > 1 && draw('both', round) < 0.2) victims.push(...twins.splice(round % twins.length, 1));
    strikes.push(victims);
    left -= victims.length;
  }
  return strikes;
}
