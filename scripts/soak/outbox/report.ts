import { print, Tally } from '../tally.js';
import type { Audit, Committed } from './audit.js';
import type { Ledger } from './ledger.js';
import type { Mishaps } from './mishaps.js';
import type { Strikes } from './strikes.js';

export function printStrikes({ kills, freezes, restarts }: Strikes, { count, touched, failures }: Mishaps) {
  print('kills', kills.total, kills);
  print('freezes', freezes);
  print('restarts', restarts.total, restarts);
  print('mishaps', count.total, count);
  print('touched', touched.size);
  print('retried', failures.length);
}

/** What the writers did, which shows that the run had each case in it. */
export function printWrites(ledger: Ledger, rows: readonly Committed[]) {
  const marks = new Set<string | undefined>(rows.map(({ mark }) => mark));
  const undone = new Set(ledger.all('undid').map(([mark]) => mark));
  const uncommitted = new Tally();
  for (const [, mark] of ledger.all('wrote')) {
    if (!marks.has(mark)) uncommitted.add(undone.has(mark) ? 'rolled back' : 'cut off by a kill or an error');
  }
  const kinds = new Tally();
  kinds.add('with a key', rows.filter(({ jobkey }) => jobkey).length);
  kinds.add('with parents', rows.filter(({ parents }) => parents).length);
  print('uncommitted', uncommitted.total, uncommitted);
  print('repeated ids', ledger.all('repeated').filter(([, mark]) => marks.has(mark)).length);
  print('committed', rows.length, kinds);
}

/** Prints what became of the jobs, and returns whether a promise was broken. */
export function printAudit(ledger: Ledger, audit: Audit, leftovers: Tally) {
  const { lost, phantoms, disorder, crowding, duplicates, lastPlaces } = audit;
  print('ran', audit.worked.size);
  print('completed', audit.completed);
  print('runs failed', ledger.all('threw').length);
  print('runs cut off', audit.cutShort);
  print('duplicates', duplicates.total, duplicates);
  print('last places', lastPlaces.total, lastPlaces);
  const violations = Object.entries({ lost, phantoms, 'out of order': disorder, 'over limit': crowding, leftovers });
  for (const [label, tally] of violations) print(label, tally.total, tally);
  for (const { examples } of [lost, phantoms, disorder, crowding])
    for (const example of examples) console.error(example);
  return violations.some(([, { total }]) => total > 0);
}
