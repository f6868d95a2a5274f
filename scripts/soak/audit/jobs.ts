import { Tally } from '../tally.js';
import type { Traffic } from '../traffic.js';
import type { Faults } from './faults.js';
import type { Ledger, Run } from './ledger.js';

function whyAgain(earlier: Run | undefined) {
  if (!earlier) return 'put again, as a server died before it answered';
  if (earlier.outcome === undefined) return 'worker killed between the work and the delete';
  return earlier.outcome === 'completed'
    ? 'back after a confirmed delete'
    : 'server killed or worker stopped before the delete';
}

/** Why a job that never completed and is not buried may be gone. */
function excuseFor(n: number, runs: Run[], { cancels, requests }: Traffic) {
  const cancel = cancels.all.get(n);
  if (cancel?.answer) return 'cancelled';
  if (cancel?.repeated) return 'cancelled by a call whose server died';
  // Only a job that failed for good is the operator's to remove.
  if (runs.some(({ reached, outcome }) => reached === 'doomed' || outcome === 'stalled')) return 'failed and removed';
  // The audit of requests checks that the error had a cause.
  return requests.all.get(n)?.end?.error ? 'cancelled as its request failed' : undefined;
}

/** Accounts for every job. `buried` has the reason for each that was buried at the end. */
export function auditJobs(ledger: Ledger, traffic: Traffic, buried: Map<number, string>, faults: Faults) {
  const [completed, otherwise, duplicates, cutShort] = [new Tally(), new Tally(), new Tally(), new Tally()];
  const stalled = new Tally();
  let [lost, destroyed] = [0, 0];
  for (let n = 0; n < traffic.total; n++) {
    const runs = ledger.runsOf(n);
    for (const run of runs) {
      if (run.outcome === undefined) cutShort.add('with their worker');
      if (run.outcome === 'interrupted') cutShort.add('by a stop or with their server');
      if (run.outcome === 'failed' && run.reached !== 'doomed') faults.add('Jobs that failed against the plan', n);
    }
    const stall = runs.find(({ outcome }) => outcome === 'stalled');
    if (stall) stalled.add(`by the ${ledger.roleOf(stall)} worker`);

    const worked = runs.filter(({ reached }) => reached === 'worked');
    for (const [index, run] of worked.entries()) {
      if (index === 0) completed.add(`by the ${ledger.roleOf(run)} worker`);
      else duplicates.add(whyAgain(worked.slice(0, index).findLast(({ copy }) => copy === run.copy)));
    }
    if (worked.length > 0) continue;

    // docs/reference/guarantees.md has this fault of beanstalkd. It is counted apart, as no client can help
    // it.
    if (ledger.torn.has(traffic.copies[n] ?? -1)) {
      destroyed++;
      continue;
    }
    const reason = buried.get(n);
    const ending = reason === undefined ? excuseFor(n, runs, traffic) : `buried: ${reason}`;
    if (ending) otherwise.add(ending);
    else faults.add('Lost jobs', ledger.describe(n));
    if (!ending) lost++;
  }
  return { completed, otherwise, duplicates, cutShort, stalled, destroyed, lost };
}

/** No kill may leave a healthy job buried. One that has lost its worker too often counts as unhealthy. */
export function auditStranded(ledger: Ledger, stranded: Set<number>, faults: Faults) {
  for (const n of stranded) {
    const runs = ledger.runsOf(n);
    const wasCutOff = runs.some(({ outcome = 'interrupted' }) => outcome === 'interrupted');
    const hasStalled = runs.some(({ outcome }) => outcome === 'stalled');
    if (wasCutOff && !hasStalled) faults.add('Healthy jobs that were buried', ledger.describe(n));
  }
}
