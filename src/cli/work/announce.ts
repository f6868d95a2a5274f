import { START_A_SERVER } from '../errors.js';
import { note, warn } from '../output.js';
import type { Task } from './work-options.js';

/** Says that the work has begun. `reached` is whether a server took a connection. */
export function announceStart({ name, drain, processes = 1 }: Task, reached: boolean): void {
  const where = processes > 1 ? ` in ${processes} processes` : '';
  if (reached) note(`Working on ${name}${where}${drain ? ' until no job is ready' : ''}.`);
  else if (!drain) warn(`No server can be reached yet. ${START_A_SERVER}`);
}

/** Answers the first stop signal. */
export function announceStop({ grace }: Task): void {
  note(`Stopping. Running jobs have ${grace} s to finish. Signal again to hand them back now.`);
}
