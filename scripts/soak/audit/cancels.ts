import type { Cancel } from '../cancels.js';
import { Tally } from '../tally.js';
import type { Traffic } from '../traffic.js';
import type { Faults } from './faults.js';
import type { Ledger, Run } from './ledger.js';

/** What a cancel that answered true had met. Only in the line does a job stay reserved without having begun. */
function stateOf({ state, serverDied }: Cancel, runs: Run[], inLine: boolean) {
  if (runs.some(({ began, outcome }) => began !== undefined && outcome === 'cancelled')) return 'running';
  if (state === 'delayed') return 'delayed';
  if (state === 'ready') return 'waiting';
  const begun = runs.some(({ began }) => began !== undefined);
  return state === 'running' && inLine && !begun && !serverDied ? 'prefetched' : 'between states';
}

function faultOf({ answer, repeated, serverDied }: Cancel, runs: Run[], answeredAt: number) {
  const endedAs = (outcome: Run['outcome']) => runs.some((run) => run.outcome === outcome);
  if (answer && endedAs('completed')) return 'Cancels that answered true for a job that completed';
  if (!answer && !repeated && endedAs('cancelled')) return 'Cancels that answered false for a job that they ended';
  const later = runs.filter(({ began = 0 }) => began > answeredAt);
  // A worker may start a job before it learns that the server has died, but it can no longer settle that job.
  const stale = serverDied && later.every(({ outcome = 'interrupted' }) => outcome === 'interrupted');
  return later.length > 0 && !stale ? `Jobs that began after their cancel answered ${String(answer)}` : undefined;
}

/** Holds each answer of `cancel` against the runs of the copy that it named. */
export function auditCancels(ledger: Ledger, { cancels, planned }: Traffic, stranded: Set<number>, faults: Faults) {
  const answers = new Tally();
  for (const [n, cancel] of cancels.all) {
    const runs = ledger.runsOf(n).filter(({ copy }) => copy === cancel.copy);
    answers.add(cancel.answer ? `true: ${stateOf(cancel, runs, n >= planned)}` : 'false: had ended');
    // A buried job has ended as far as `cancel` goes, and runs again once it is kicked.
    const wasBuried = stranded.has(n) || runs.some(({ outcome }) => outcome === 'stalled');
    const fault = faultOf(cancel, runs, !cancel.answer && wasBuried ? Infinity : (ledger.answeredAt.get(n) ?? 0));
    if (fault) faults.add(fault, ledger.describe(n));
  }
  return answers;
}
