import { show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';

/**
 * Refuses a PHP or Ruby class's name that has no tube beside it. The usual error would ask for another name, which a
 * class cannot have. `fix` says how to give a tube.
 */
export function checkNameAsTube(name: unknown, tube: unknown, fix: string): void {
  if (tube !== undefined || typeof name !== 'string' || !/\\|::|@/.test(name)) return;
  throw new InvalidInputError('tube', `The name ${show(name)} cannot serve as the job's tube, so ${fix}.`);
}
