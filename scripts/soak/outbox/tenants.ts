import { Tally } from '../tally.js';
import type { Violations } from './audit.js';
import type { Ledger } from './ledger.js';
import { tenancyOf } from './plan.js';

/**
 * Checks that no tenant had more jobs running than it may, and returns how many starts took a tenant's last place. A run
 * that was cut short has no known end, and a `touched` job may have lost its place, so neither is counted.
 */
export function auditTenants({ entries }: Ledger, touched: ReadonlySet<number>, violations: Violations) {
  const beganAt = new Map<string | undefined, number>();
  const endedRuns = new Set<number | undefined>();
  for (const [line, [step, n]] of entries.entries()) {
    if (step === 'began') beganAt.set(n, line);
    if (step === 'threw' || step === 'worked') endedRuns.add(beganAt.get(n));
  }

  const running = new Map<string, Set<number>>();
  const full = new Tally();
  for (const [line, [step, number]] of entries.entries()) {
    const n = Number(number);
    const { tenant, tenantConcurrency = 1 } = tenancyOf(n);
    if (tenant === undefined || touched.has(n)) continue;
    const jobs = running.get(tenant) ?? new Set();
    running.set(tenant, jobs);
    if (step === 'threw' || step === 'worked') jobs.delete(n);
    if (!endedRuns.has(line)) continue;
    if (jobs.add(n).size > tenantConcurrency) violations.of('began with no place of its tenant free', n);
    if (jobs.size === tenantConcurrency) full.add(`of ${tenantConcurrency}`);
  }
  return full;
}
