import { MAX_TUBE_NAME } from './limits.js';

const FORBIDDEN = /[^A-Za-z0-9\-+/;.$_()]/u;

/** The rule that `name` breaks as a tube name, with the fix, or undefined if it breaks none. */
export function tubeNameProblem(name: string): string | undefined {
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
