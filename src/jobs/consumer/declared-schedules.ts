import { show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { Schedule } from '../schedules/schedule.js';
import type { ScheduleOptions } from '../schedules/types.js';
import type { Codec } from '../types.js';
import type { Handlers } from './handlers.js';

/**
 * A consumer's schedules. Each is checked at once, and made anew for each run, by when its tube and codec are final.
 */
export class DeclaredSchedules {
  readonly #handlers: Handlers;
  readonly #byId = new Map<string, (codec: Codec) => Schedule>();

  constructor(handlers: Handlers) {
    this.#handlers = handlers;
  }

  get size(): number {
    return this.#byId.size;
  }

  add(name: string, cron: string, given: ScheduleOptions, codec: Codec): void {
    const options = { ...given };
    const make = (codec: Codec): Schedule =>
      new Schedule(name, cron, { ...options, tube: options.tube ?? this.#handlers.byName.get(name)?.tube }, codec);
    const { id } = make(codec);
    if (this.#byId.has(id)) {
      throw new InvalidInputError('id', `There is a schedule ${show(id)} already. Give each of the two its own id.`);
    }
    this.#byId.set(id, make);
  }

  forRun(codec: Codec): Schedule[] {
    return [...this.#byId.values()].map((make) => make(codec));
  }
}
