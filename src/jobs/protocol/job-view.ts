import type { Connection } from '../../beanstalk/connection.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import type { JobState } from '../model/index.js';

/**
 * A sender that must note a job's id before the job may run **stages** it: it puts the job with a delay from this many
 * seconds on, and kicks it afterwards.
 */
export const STAGED_DELAY = 4_000_000_000;
/** How many different delays it uses, which tell its batches apart. */
export const STAGED_DELAY_VARIANTS = 200_000_000;

/** Only a job that has failed is ever buried. */
function stateOf(word: string): JobState {
  if (word === 'reserved') return 'running';
  return word === 'ready' || word === 'delayed' ? word : 'failed';
}

/**
 * What a server says of a job, and what that means. Attempts and stalls follow from the server's own counters, so they
 * hold across workers and need no storage. Times are whole seconds, rounded down.
 */
export class JobView {
  readonly state: JobState;
  /** How often it has been reserved, a present reservation included. */
  readonly reserves: number;
  readonly releases: number;
  readonly buries: number;
  readonly kicks: number;
  readonly #stats: Stats;

  constructor(stats: Stats) {
    this.#stats = stats;
    this.state = stateOf(stats.text('state'));
    this.reserves = stats.number('reserves');
    this.releases = stats.number('releases');
    this.buries = stats.number('buries');
    this.kicks = stats.number('kicks');
  }

  get id(): number {
    return this.#stats.number('id');
  }

  get tube(): string {
    return this.#stats.text('tube');
  }

  get pri(): number {
    return this.#stats.number('pri');
  }

  get ttr(): number {
    return this.#stats.number('ttr');
  }

  /** The time since it was put. */
  get age(): number {
    return this.#stats.number('age');
  }

  /** That of its last put or release. */
  get delay(): number {
    return this.#stats.number('delay');
  }

  /** What is left of its delay, or of its ttr if it is running. */
  get timeLeft(): number {
    return this.#stats.number('time-left');
  }

  /** The oldest file of the binlog that has it, or 0 if there is no binlog. */
  get binlogFile(): number {
    return this.#stats.number('file');
  }

  /** The attempt that comes next, is running or has failed. 1 for the first. Each failed attempt is a release. */
  get attempt(): number {
    return 1 + Math.max(0, this.releases - this.#handBacks);
  }

  /** How many reservations ended with no word from their worker. A binlog can make this too low. */
  get stalls(): number {
    return this.reserves - Number(this.state === 'running') - this.releases - this.buries;
  }

  /** Whether it was kicked out of its first delay, so that its next release would pass for a hand-back. */
  get hasSpareKick(): boolean {
    return this.#handBacks > this.releases;
  }

  /** Whether it waits out a staged job's delay. A client that releases a job with the delay that it had makes it so. */
  get hasStagedDelay(): boolean {
    const variant = this.delay - STAGED_DELAY;
    return this.state === 'delayed' && variant >= 0 && variant < STAGED_DELAY_VARIANTS;
  }

  /** Whether its sender has yet to kick it. Nobody else may run or delete it. */
  get isStaged(): boolean {
    return this.reserves === 0 && this.hasStagedDelay;
  }

  /** A hand-back is a release and a kick. The other kicks have each ended a burial. */
  get #handBacks(): number {
    return Math.max(0, this.kicks - this.buries + Number(this.state === 'failed'));
  }
}

const toView = (stats: Stats | undefined): JobView | undefined => stats && new JobView(stats);

/** Undefined if the server has no job with this id. */
export const viewJob = (connection: Connection, id: number): Promise<JobView | undefined> =>
  connection.statsJob(id).then(toView);

/** Those of the jobs with these ids that exist, in the same order. They are all asked for in one write. */
export async function viewJobs(connection: Connection, ids: readonly number[]): Promise<JobView[]> {
  const all = await Promise.all(ids.map((id) => connection.statsJob(id)));
  return all.filter((stats) => stats !== undefined).map((stats) => new JobView(stats));
}
