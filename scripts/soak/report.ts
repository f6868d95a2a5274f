import { statSync } from 'node:fs';
import { auditCancels } from './audit/cancels.js';
import { Faults } from './audit/faults.js';
import { auditJobs, auditStranded } from './audit/jobs.js';
import { Ledger } from './audit/ledger.js';
import { auditRequests } from './audit/requests.js';
import { auditTicks } from './audit/ticks.js';
import type { Cluster } from './cluster.js';
import type { Operator } from './operator.js';
import { PLACES, ROLES } from './plan.js';
import { print, Tally } from './tally.js';
import type { Traffic } from './traffic.js';

interface Evidence {
  cluster: Cluster;
  traffic: Traffic;
  operators: Operator[];
  buried: Map<number, string>;
  mostAhead: number;
  /** When the jobs were sent, by `Date.now()`. */
  played: { from: number; to: number };
}

const MISSING = 'Ingredients that never happened';
const workers = ROLES.map((role) => `${role} worker`);
const REQUEST_ENDINGS = ['answered with a value', 'answered with a stream', "failed: its handler's error"];
const CANCEL_ANSWERS = ['true: waiting', 'true: delayed', 'true: prefetched', 'true: running', 'false: had ended'];

/** Audits the soak, prints its figures, and gives a line for each kind of fault. */
export async function report({ cluster, traffic, operators, buried, mostAhead, played }: Evidence) {
  const faults = new Faults();
  const ledger = await Ledger.read(cluster.ledger, traffic.total);
  const jobs = auditJobs(ledger, traffic, buried, faults);
  const requests = auditRequests(ledger, traffic.requests.all.values(), cluster, faults);
  const cancels = auditCancels(ledger, traffic, cluster.stranded, faults);
  auditStranded(ledger, cluster.stranded, faults);
  const ticks = auditTicks(ledger, cluster.outages, played, faults);
  const [kills, operated] = [new Tally(), new Tally()];
  for (const { victim } of cluster.outages) kills.add(typeof victim === 'number' ? 'servers' : `${victim} worker`);
  for (const { action, count } of operators) operated.add(action, count);

  const figure = (label: string, amount: Tally | number) =>
    typeof amount === 'number' ? print(label, amount) : print(label, amount.total, amount);
  /** A figure that must not be 0, and neither must these parts of it. Otherwise the soak has proved too little. */
  const ingredient = (label: string, amount: Tally | number, parts: readonly string[] = []) => {
    figure(label, amount);
    const missing = typeof amount === 'number' ? [] : parts.filter((part) => !amount.has(part));
    for (const part of missing) faults.add(MISSING, `${label} (${part})`);
    if (!(typeof amount === 'number' ? amount : amount.total)) faults.add(MISSING, label);
  };

  ingredient('kills', kills, ['servers', ...workers]);
  ingredient('stops', ledger.stops, ROLES);
  ingredient('deploys', cluster.deploys);
  ingredient('runs cut off', jobs.cutShort);
  figure('most ahead', mostAhead);
  if (mostAhead < PLACES.prefetching) faults.add(MISSING, 'prefetching');
  ingredient('operator', operated, ['retry', 'remove']);
  ingredient('requests', requests, REQUEST_ENDINGS);
  ingredient('cancels', cancels, CANCEL_ANSWERS);
  ingredient('ticks', ticks.fired);
  figure('ticks missed', ticks.missed);
  figure('ticks twice', ticks.doubled);
  figure('accepted', traffic.total);
  ingredient(
    'completed',
    jobs.completed,
    workers.map((worker) => `by the ${worker}`),
  );
  figure('other ends', jobs.otherwise);
  figure('stalled', jobs.stalled);
  figure('stranded', cluster.stranded.size);
  figure('duplicates', jobs.duplicates);
  figure('torn', ledger.torn.size);
  figure('destroyed', jobs.destroyed);
  figure('lost', jobs.lost);
  figure('ledger MB', Math.ceil(statSync(cluster.ledger).size / 1e6));
  figure('memory MB', Math.ceil(process.resourceUsage().maxRSS / 1000));
  return faults.describe();
}
