import type { Outbox } from 'signalstalk/outbox';
import type { EVENT, SoakEvent } from '../events/audience.js';
import { Tally } from '../tally.js';
import type { Ledger } from './ledger.js';
import { auditTenants } from './tenants.js';

const LOOKUPS_IN_FLIGHT = 8;
const MAX_EXAMPLES = 5;

/** A row of `soak_jobs`, which is the truth about what was committed. */
export interface Committed {
  n: number;
  mark: string;
  jobkey: string;
  parents: string;
}

export type SoakOutbox = Outbox<{ soak: { mark: string }; [EVENT]: SoakEvent }>;

/** The breaches of one promise. */
export class Violations extends Tally {
  readonly examples: string[] = [];

  of(what: string, n: number) {
    this.add(what);
    if (this.examples.length < MAX_EXAMPLES) this.examples.push(`job ${n}: ${what}`);
  }
}

/** Holds the ledger and the outbox against the committed rows. */
export class Audit {
  readonly lost = new Violations();
  /** Jobs that should not exist. */
  readonly phantoms = new Violations();
  readonly disorder = new Violations();
  readonly crowding = new Violations();
  /** The starts that took a tenant's last place. */
  lastPlaces = new Tally();
  readonly worked = new Set<number>();
  readonly duplicates = new Tally();
  completed = 0;
  /** Runs that neither threw nor reached their end. */
  cutShort = 0;
  readonly #rows: Map<number, Committed>;
  /** The jobs that have run to their end in a transaction which a restore has undone. Their children may have too. */
  readonly #undone = new Set<number>();
  /** For each job with a key, the job before it. */
  readonly #before = new Map<number, number | undefined>();
  /** For each key, the highest job that has begun. */
  readonly #reached = new Map<string, number>();

  /** `touched` are the jobs that were deleted or restored. They must still complete, each with its own result. */
  constructor(
    rows: readonly Committed[],
    private readonly touched: ReadonlySet<number>,
  ) {
    this.#rows = new Map(rows.map((row) => [row.n, row]));
    const last = new Map<string, number>();
    for (const { n, jobkey } of rows.filter(({ jobkey }) => jobkey).sort((a, b) => a.n - b.n)) {
      this.#before.set(n, last.get(jobkey));
      last.set(jobkey, n);
    }
  }

  /** No job is planned to fail for good. */
  explain(failures: readonly [number, string | undefined][]) {
    for (const [n, code] of failures)
      if (code !== 'NO_REPORT' || !this.touched.has(n)) this.lost.of(`failed with ${code}`, n);
  }

  replay(ledger: Ledger) {
    const { entries } = ledger;
    const neverCommitted = new Set(['repeat', ...ledger.all('undid').flat()]);
    for (const [step = '', number, mark] of entries) {
      const n = Number(number);
      if (step === 'misjudged') this.phantoms.of('enqueue was wrong about whether the id was taken', n);
      if (!['began', 'threw', 'worked'].includes(step)) continue;
      this.cutShort += step === 'began' ? 1 : -1;
      const row = this.#rows.get(n);
      if (row && row.mark === mark) {
        if (step === 'began') this.#began(row);
        if (step === 'worked') this.#finished(row);
      } else if (step === 'worked') {
        this.#undone.add(n);
      } else if (step === 'began' && (!this.touched.has(n) || neverCommitted.has(mark ?? ''))) {
        this.phantoms.of(mark === 'repeat' ? 'ran though its id was taken' : 'ran though it was not committed', n);
      }
    }
    for (const n of this.#rows.keys()) if (!this.worked.has(n)) this.lost.of('never ran to its end', n);
    this.lastPlaces = auditTenants(ledger, this.touched, this.crowding);
  }

  async lookUp(outbox: SoakOutbox) {
    const rows = this.#rows.values();
    const lane = async () => {
      for (const { n, mark } of rows) {
        const job = await outbox.get(`job-${n}`);
        if (job?.status !== 'completed') this.lost.of(`${job?.status ?? 'missing'} in the outbox`, n);
        else if (job.args.mark !== mark) this.phantoms.of('in the outbox in place of the committed job', n);
        else if (job.result !== `${n} ${mark}`) this.lost.of('completed without its own result', n);
        else this.completed++;
      }
    };
    await Promise.all(Array.from({ length: LOOKUPS_IN_FLIGHT }, lane));
  }

  #began({ n, jobkey, parents }: Committed) {
    const unfinished = (other: number | undefined) => other !== undefined && !this.worked.has(other);
    const isOpen = (parent: number) => unfinished(parent) && !this.#undone.has(parent);
    if (parents && parents.split(',').map(Number).some(isOpen)) this.disorder.of('began before a parent ended', n);
    if (!jobkey || this.touched.has(n)) return;
    const before = this.#before.get(n);
    if (unfinished(before) && !this.touched.has(before ?? -1))
      this.disorder.of('began before the job ahead in its key ended', n);
    if (n < (this.#reached.get(jobkey) ?? n)) this.disorder.of('began after a later job of its key', n);
    else this.#reached.set(jobkey, n);
  }

  #finished({ n, jobkey }: Committed) {
    if (n < (this.#reached.get(jobkey) ?? n) && !this.touched.has(n))
      this.disorder.of('ended after a later job of its key began', n);
    if (this.worked.has(n)) this.duplicates.add(jobkey ? 'with a key' : 'with no key');
    this.worked.add(n);
  }
}
