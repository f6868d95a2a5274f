import { once } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import type { Backlog } from './backlog.js';
import type { Cluster, Victim } from './cluster.js';
import type { Draw } from './draw.js';
import { planJob, planStrikes, ROLES } from './plan.js';
import type { Traffic } from './traffic.js';

const PUTS_IN_FLIGHT = 64;
/** The workers keep up, yet have jobs left when a strike comes. */
const MAX_READY = 2000;
const MAX_DOWN_MS = 300;
const STRIKES_PER_DEPLOY = 5;
/** How many more times it lines up cancels after the last strike, if kills have spoilt every one so far. */
const SPARE_LINES = 10;

interface Parts {
  draw: Draw;
  kills: number;
  cluster: Cluster;
  traffic: Traffic;
  backlog: Backlog;
  signal: AbortSignal;
  fail: (error: unknown) => void;
}

/** Looks every 10 ms, and rejects once the soak has failed. */
export async function until(signal: AbortSignal, condition: () => boolean | Promise<boolean>) {
  while (!(await condition())) await pause(10).then(() => signal.throwIfAborted());
  signal.throwIfAborted();
}

/** Sends every job. Each round has an equal share of them, with a strike somewhere in it. */
export async function play({ draw, kills, cluster, traffic, backlog, signal, fail }: Parts) {
  const strikes = planStrikes<Victim>(draw, kills, [[0, 1], [...ROLES]]);
  const share = traffic.planned / strikes.length;
  let [next, round] = [0, 0];
  const playing = () => !signal.aborted && (next < traffic.planned || round < strikes.length);

  async function sendJobs() {
    while (next < traffic.planned) {
      // The jobs may get one round ahead of the strikes.
      await until(signal, () => backlog.ready <= MAX_READY && next <= (round + 2) * share);
      if (next < traffic.planned) await traffic.send(planJob(draw, next++));
    }
  }

  async function strike() {
    for (const victims of strikes) {
      await until(signal, () => next >= Math.floor((round + draw('moment', round)) * share));
      await cluster.strike(victims, draw('down', round) * MAX_DOWN_MS);
      if (round % STRIKES_PER_DEPLOY === 0) await cluster.deploy(round / STRIKES_PER_DEPLOY);
      round++;
    }
  }

  async function cancelInLines() {
    let met = false;
    while (playing()) met = (await traffic.cancelInLine()) || met;
    for (let spare = SPARE_LINES; spare > 0 && !met; spare--) met = await traffic.cancelInLine();
  }

  async function watchBacklog() {
    while (playing()) await Promise.all([backlog.look(), pause(50)]);
  }

  const tasks = [strike, cancelInLines, watchBacklog, ...Array.from({ length: PUTS_IN_FLIGHT }, () => sendJobs)];
  // After a failure the tasks get time to end, or a strike could restart a process after the clean-up.
  const givenUp = once(signal, 'abort').then(() => pause(10_000));
  await Promise.race([Promise.all(tasks.map((task) => task().catch(fail))), givenUp]);
  signal.throwIfAborted();
}
