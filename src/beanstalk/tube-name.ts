import { invalid, show } from '../common/checks.js';
import { InvalidInputError } from '../common/errors.js';
import { MAX_TUBE_NAME } from './limits.js';

const FORBIDDEN = /[^A-Za-z0-9\-+/;.$_()]/u;

/** The rule that `name` breaks as a tube name, with the fix, or undefined if it breaks none. */
function tubeNameProblem(name: string): string | undefined {
  if (name.length === 0) return `is empty. Use 1 to ${MAX_TUBE_NAME} characters.`;
  if (name.length > MAX_TUBE_NAME) return `has ${name.length} characters. Use at most ${MAX_TUBE_NAME}.`;
  if (name.startsWith('-')) return 'starts with "-". Start it with a letter or a digit.';
  const forbidden = FORBIDDEN.exec(name)?.[0];
  if (forbidden === undefined) return undefined;
  const example = name.split(FORBIDDEN).filter(Boolean).join('.');
  const fix = isTubeName(example) ? `, as in "${example}"` : '';
  return `contains ${JSON.stringify(forbidden)}. Use letters, digits and - + / ; . $ _ ( )${fix}.`;
}

/** Whether the protocol allows `name` for a tube. */
export function isTubeName(name: string): boolean {
  return tubeNameProblem(name) === undefined;
}

/** Returns `value` if it is a valid tube name. `field` is `name` where a job's name is its tube. */
export function checkTube(field: string, value: unknown): string {
  if (typeof value !== 'string') throw invalid(field, 'a string', value);
  const problem = tubeNameProblem(value);
  if (problem === undefined) return value;
  throw new InvalidInputError(field, `${field === 'name' ? 'Job' : 'Tube'} name ${show(value)} ${problem}`);
}
