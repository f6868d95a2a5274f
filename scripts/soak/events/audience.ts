import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import type { Draw } from '../draw.js';
import { Ledger } from '../outbox/ledger.js';
import { print, Tally } from '../tally.js';
import { WorkerProcess } from '../worker-process.js';

export const EVENT = 'soak.event';
const GROUPS = ['steady', 'killed', 'often-down'];
const LISTENERS = ['steady-listener', 'killed-listener'];
const MAX_DOWN_MS = 4000;
/** How long the listeners get to hear an event once the strikes are over. */
const HEAR_MS = 20_000;

/** An event's arguments. `mark` tells the tries of one `n` apart. */
export interface SoakEvent {
  n: number;
  mark: string;
}

/** One that every group is owed. Those with the same `key` are owed in the order of `n`. */
export type OwedEvent = SoakEvent & { key?: string };

/** Three groups and two live listeners, each in a process of its own, and what they have got. */
export class Audience {
  readonly #members = new Map<string, WorkerProcess>();
  readonly #ledger: Ledger;
  readonly #kills = new Tally();
  #isCalm = false;
  #harassing: Promise<unknown> | undefined;
  #deaf: string[] = [];

  constructor(
    servers: readonly string[],
    folder: string,
    private readonly fail: (error: unknown) => void,
  ) {
    const ledger = join(folder, 'events');
    this.#ledger = new Ledger(ledger);
    for (const name of [...GROUPS, ...LISTENERS]) {
      const settings = JSON.stringify({ name, isGroup: GROUPS.includes(name), event: EVENT, servers, ledger });
      this.#members.set(name, new WorkerProcess(new URL('member.js', import.meta.url), [settings], fail));
    }
  }

  /** Resolves once all have subscribed. */
  async start() {
    await Promise.all([...this.#members.values()].map((member) => member.restart()));
  }

  /** Until `calm`, one group is down for most of the time, and another group and a listener are killed now and then. */
  harass(draw: Draw) {
    const cycle = async (name: string, upMs: number, downMs: number) => {
      for (let turn = 0; !this.#isCalm; turn++) {
        await pause(draw(`${name} up`, turn) * upMs);
        await this.#members.get(name)?.kill();
        this.#kills.add(name);
        await pause(draw(`${name} down`, turn) * downMs);
        await this.#members.get(name)?.restart();
      }
    };
    this.#harassing = Promise.all([
      cycle('often-down', MAX_DOWN_MS / 4, MAX_DOWN_MS),
      cycle('killed', MAX_DOWN_MS, 100),
      cycle('killed-listener', MAX_DOWN_MS, 100),
    ]).catch(this.fail);
  }

  /** Resolves once all are up to stay. */
  async calm() {
    this.#isCalm = true;
    await this.#harassing;
  }

  /** Publishes until every listener has heard, which shows that each has outlived the strikes. */
  async callListeners(publish: (event: SoakEvent) => Promise<unknown>) {
    const giveUpAt = performance.now() + HEAR_MS;
    do {
      await publish({ n: -1, mark: 'call' });
      await pause(200);
      this.#deaf = LISTENERS.filter((name) => !this.#gotBy(name).includes('-1 call'));
    } while (this.#deaf.length > 0 && performance.now() < giveUpAt);
  }

  async close() {
    await this.calm();
    await Promise.all([...this.#members.values()].map((member) => member.kill()));
  }

  /** Prints its figures, and gives a line for each kind of fault. No event may have one of the `forbidden` marks. */
  audit(owed: readonly OwedEvent[], forbidden: ReadonlySet<string> = new Set()) {
    const [faults, repeats, heard] = [new Tally(), new Tally(), new Tally()];
    const byText = new Map(owed.map((event) => [`${event.n} ${event.mark}`, event]));
    for (const name of this.#members.keys()) {
      const all = this.#gotBy(name);
      const got = all.flatMap((text) => byText.get(text) ?? []);
      const firsts = new Set(got);
      faults.add(
        `${name} got events that never committed`,
        all.filter((text) => forbidden.has(text.split(' ')[1] ?? '')).length,
      );
      repeats.add(name, got.length - firsts.size);
      if (LISTENERS.includes(name)) {
        heard.add(name, firsts.size);
        continue;
      }
      faults.add(`${name} missed events`, owed.length - firsts.size);
      const reached = new Map<string | undefined, number>();
      for (const { n, key } of firsts) {
        if (key !== undefined && n < (reached.get(key) ?? n)) faults.add(`${name} got events out of their key's order`);
        reached.set(key, n);
      }
    }
    for (const name of this.#deaf) faults.add(`${name} hears nothing`);
    if (owed.length === 0 || !this.#kills.has('often-down')) faults.add('No event met a group that was down');

    print('events', owed.length);
    print('their kills', this.#kills.total, this.#kills);
    print('heard live', heard.total, heard);
    print('repeats', repeats.total, repeats);
    print('event faults', faults.total, faults);
    return [...faults].map(([what, count]) => `${what} (${count})`);
  }

  #gotBy(name: string) {
    return this.#ledger
      .catchUp()
      .all(name)
      .map((words) => words.join(' '));
  }
}
