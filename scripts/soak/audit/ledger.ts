import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { type Role, ROLES } from '../plan.js';
import { Tally } from '../tally.js';

const OUTCOMES = ['completed', 'retrying', 'interrupted', 'failed', 'cancelled', 'stalled'] as const;

/** One delivery of a job to a worker. */
export interface Run {
  copy: number;
  pid: number;
  /** The line of the ledger at which its handler began. Undefined if it never did. */
  began: number | undefined;
  /** How far its handler got: to its end, or to the failure of its last attempt. */
  reached: 'worked' | 'doomed' | undefined;
  /** Undefined if the worker was killed first. */
  outcome: (typeof OUTCOMES)[number] | undefined;
  earlier: Run | undefined;
}

/** One run of a schedule's job. */
export interface Tick {
  schedule: string;
  scheduledAt: number;
  copy: number;
  ranAt: number;
}

/** What the processes noted. A million jobs must fit in memory, so each has only a chain of small objects. */
export class Ledger {
  readonly stops = new Tally();
  readonly ticks: Tick[] = [];
  /** By pid, the times at which a worker with schedules had just heard from the servers. */
  readonly pulses = new Map<number, number[]>();
  /** By job, the line at which its cancel had answered. */
  readonly answeredAt = new Map<number, number>();
  /** The copies whose body a killed server has lost. Nothing else makes a job of the soak unreadable. */
  readonly torn = new Set<number>();
  readonly #roles = new Map<number, Role | undefined>();
  readonly #lastRuns: (Run | undefined)[];

  private constructor(jobs: number) {
    this.#lastRuns = Array.from({ length: jobs });
  }

  static async read(path: string, jobs: number) {
    const ledger = new Ledger(jobs);
    let line = 0;
    for await (const text of createInterface(createReadStream(path))) {
      if (text.endsWith(' .')) ledger.#add(text.split(' '), line++);
    }
    return ledger;
  }

  /** Oldest first. */
  runsOf(n: number) {
    const runs: Run[] = [];
    for (let run = this.#lastRuns[n]; run; run = run.earlier) runs.unshift(run);
    return runs;
  }

  /** The job's number, with who ran it and how that ended. */
  describe(n: number) {
    return `${n} (${this.runsOf(n)
      .map((run) => `${this.roleOf(run)} ${run.outcome ?? 'killed'}`)
      .join(', ')})`;
  }

  roleOf({ pid }: Pick<Run, 'pid'>) {
    return this.#roles.get(pid) ?? 'unknown';
  }

  #add([step = '', ...words]: string[], line: number) {
    const [a = NaN, b = NaN, c = NaN, d = NaN] = words.map(Number);
    const role = () => ROLES.find((each) => each === words[1]);
    if (step === 'worker') this.#roles.set(a, role());
    else if (step === 'stopped') this.stops.add(this.roleOf({ pid: a }));
    else if (step === 'answered') this.answeredAt.set(a, line);
    else if (step === 'tick') this.ticks.push({ schedule: words[0] ?? '', scheduledAt: b, copy: c, ranAt: d });
    else if (step === 'pulse') (this.pulses.get(a) ?? this.pulses.set(a, []).get(a))?.push(b);
    else if (step === 'torn') this.torn.add(b);
    else if (a >= 0) this.#addStep(step, a, b, c, line);
  }

  #addStep(step: string, n: number, copy: number, pid: number, line: number) {
    const isOpen = (run: Run) => run.copy === copy && run.pid === pid && !run.outcome;
    let run = step === 'began' ? undefined : this.runsOf(n).findLast(isOpen);
    run ??= this.#lastRuns[n] = {
      copy,
      pid,
      began: step === 'began' ? line : undefined,
      reached: undefined,
      outcome: undefined,
      earlier: this.#lastRuns[n],
    };
    // The constants are kept, since each word of a line is a string of its own.
    if (step === 'worked') run.reached = 'worked';
    else if (step === 'doomed') run.reached = 'doomed';
    else run.outcome = OUTCOMES.find((outcome) => outcome === step);
  }
}
