import type { Phase } from './types.js';

const capitalize = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

/** The name of the method with which `listener` hears this phase of `event`, if it has one. */
export function methodFor(listener: object, phase: Phase, event: string): string | undefined {
  const pascalCase = event
    .split(/[-_.:]/)
    .map(capitalize)
    .join('');
  // An event named "" or "-" must not reach a method that is just called `on`.
  const names = [...(pascalCase ? [phase + pascalCase] : []), `${phase}_${event}`];
  return names.find((name) => typeof (listener as Record<string, unknown>)[name] === 'function');
}
