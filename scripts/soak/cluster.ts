import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { Beanstalkd } from '../../spec/support/beanstalkd.js';
import { PLACES, type Role, ROLES, SCHEDULES } from './plan.js';
import { kickStranded } from './stranded.js';
import { WorkerProcess } from './worker-process.js';

/** A server by its index, or a worker by its role. */
export type Victim = number | Role;

/** From just before a kill until the victim was back, by `Date.now()`. */
export interface Outage {
  victim: Victim;
  from: number;
  to: number;
}

/** The soak's processes: two servers, and a worker of each role. */
export class Cluster {
  readonly addresses: string[];
  readonly ledger: string;
  readonly outages: Outage[] = [];
  /** The jobs that `kickStranded` found. Until it has looked, none may be removed. */
  readonly stranded = new Set<number>();
  mayHaveStranded = false;
  deploys = 0;
  readonly #workers = new Map<Role, WorkerProcess>();

  private constructor(
    private readonly servers: Beanstalkd[],
    folder: string,
    onCrash: (error: Error) => void,
  ) {
    this.addresses = servers.map(({ address }) => address);
    this.ledger = join(folder, 'ledger');
    const shared = { servers: this.addresses, ledger: this.ledger, places: PLACES, schedules: SCHEDULES };
    for (const role of ROLES) {
      const settings = JSON.stringify({ ...shared, role });
      this.#workers.set(role, new WorkerProcess(new URL('worker/worker.js', import.meta.url), [settings], onCrash));
    }
  }

  /** Starts the servers. The workers wait for `startWorkers`. */
  static async start(binary: string, binlog: boolean, folder: string, onCrash: (error: Error) => void) {
    const servers = [await Beanstalkd.start(binary, { binlog }), await Beanstalkd.start(binary, { binlog })];
    return new Cluster(servers, folder, onCrash);
  }

  async startWorkers() {
    await Promise.all([...this.#workers.values()].map((worker) => worker.restart()));
  }

  async killWorkers() {
    await Promise.all([...this.#workers.values()].map((worker) => worker.kill()));
  }

  /** Kills servers, or else workers. Resolves once they are back. */
  async strike(victims: Victim[], downMs: number) {
    const outages = victims.map((victim) => ({ victim, from: Date.now(), to: Infinity }));
    this.outages.push(...outages);
    this.mayHaveStranded = true;
    const restart = async (some: Victim[]) => Promise.all(some.map(async (victim) => this.#find(victim)?.restart()));
    await Promise.all(victims.map(async (victim) => this.#find(victim)?.kill()));
    await pause(downMs);
    await restart(victims.filter((victim) => typeof victim === 'number'));
    for (const n of (await Promise.all(this.addresses.map(kickStranded))).flat()) this.stranded.add(n);
    this.mayHaveStranded = false;
    await restart(victims.filter((victim) => typeof victim === 'string'));
    for (const outage of outages) outage.to = Date.now();
  }

  /** Replaces a worker gracefully. */
  async deploy(index: number) {
    const worker = [...this.#workers.values()][index % ROLES.length];
    await worker?.stop();
    await worker?.restart();
    this.deploys++;
  }

  /** Whether that server, or else any, has been down since `time`. */
  wasDown(time: number, address?: string) {
    const matches = (victim: Victim) => typeof victim === 'number' && (!address || this.addresses[victim] === address);
    return this.outages.some(({ victim, to }) => to >= time && matches(victim));
  }

  async close() {
    await Promise.all([this.killWorkers(), ...this.servers.map((server) => server.close())]);
  }

  #find(victim: Victim) {
    return typeof victim === 'number' ? this.servers[victim] : this.#workers.get(victim);
  }
}
